package cli

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/mattn/go-runewidth"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
)

func TestReadToken(t *testing.T) {
	for _, text := range []string{
		"Ab-1", "Ab-1\n", " Ab-1 \r\n\r\n", "\ufeffAb-1\r\n", "Bearer Ab-1", "bearer  Ab-1\n", "Authorization: Bearer Ab-1",
		"\xff\xfeA\x00b\x00-\x001\x00\r\x00\n\x00", "\xfe\xff\x00A\x00b\x00-\x001", "A\x00b\x00-\x001\x00", "\x00A\x00b\x00-\x001",
	} {
		if got, err := readToken(strings.NewReader(text)); got != "Ab-1" {
			t.Errorf("%q gives %q, %v", text, got, err)
		}
	}
	if got, err := readToken(strings.NewReader("bearers")); got != "bearers" {
		t.Errorf("a token that only starts like the prefix gives %q, %v", got, err)
	}
	for text, want := range map[string]string{
		"": "empty", "\ufeff\r\n": "empty", "Bearer ": "empty", "secret\nsecret": "more than one line",
		"my secret": "without spaces", "secret\x00": "only ASCII", "secret\xe9": "only ASCII", strings.Repeat("secret", 1000): "4,096 bytes",
	} {
		_, err := readToken(strings.NewReader(text))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%.20q gives %v, want an error with %q", text, err, want)
		}
	}
}

func FuzzReadToken(f *testing.F) {
	f.Add("\ufeffBearer abc\r\n")
	f.Add("\xff\xfea\x00b")
	f.Fuzz(func(t *testing.T, text string) {
		token, err := readToken(strings.NewReader(text))
		if err == nil && (token == "" || !utf8.ValidString(token) || strings.ContainsFunc(token, unicode.IsControl)) {
			t.Errorf("%q gives %q, which cannot go into a header", text, token)
		}
	})
}

func TestRangeFlag(t *testing.T) {
	for text, want := range map[string]ranges.Range{
		"0-0":                   {Start: 0, End: 1},
		"bytes=10-19":           {Start: 10, End: 20},
		"4294967295-4294967296": {Start: 1<<32 - 1, End: 1<<32 + 1},
		"1G-":                   {Start: 1 << 30, End: control.MaxOffset},
		"-500":                  {Start: -500, End: control.MaxOffset},
	} {
		var f rangeFlag
		if err := f.Set(text); err != nil || *f.value != want {
			t.Errorf("%q gives %v, %v; want %v", text, f.value, err, want)
		}
	}
	for _, text := range []string{"", "-", "5", "5-4", "-0", "a-b", "1-2-3", "--5", "0-1,5-6", "0-9223372036854775807"} {
		if f := new(rangeFlag); f.Set(text) == nil {
			t.Errorf("%q gives %v, want an error", text, f.value)
		}
	}
}

func FuzzRangeFlag(f *testing.F) {
	for _, seed := range []string{"0-9", "1K-", "-7", "1-9007199254740990"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var first, second rangeFlag
		if first.Set(text) != nil {
			return
		}
		if err := second.Set(first.String()); err != nil || *first.value != *second.value || first.value.Len() == 0 {
			t.Errorf("%q gives %v, and then %v, %v", text, first.value, second.value, err)
		}
	})
}

func TestEscape(t *testing.T) {
	const plain = `Ünï 写真 🎉 "a\b" 100%`
	for _, c := range []struct{ text, piped, shown string }{
		{plain, plain, plain},
		{"a\x1b[2J\r\n\u009b\xff", `a\x1b[2J\r\n\u009b\xff`, `a\x1b[2J\r\n\u009b\xff`},
		{"x\u202efdp.exe\u2028", "x\u202efdp.exe\u2028", `x\u202efdp.exe\u2028`},
	} {
		if piped, shown := (stream{}).escape(c.text), (stream{terminal: true}).escape(c.text); piped != c.piped || shown != c.shown {
			t.Errorf("%q is piped as %q and shown as %q", c.text, piped, shown)
		}
	}
}

func FuzzOutputStaysText(f *testing.F) {
	f.Add("<a>\x1b]0;title\a\x7f\u0085\u2066\n")
	f.Fuzz(func(t *testing.T, text string) {
		var out bytes.Buffer
		terminal := stream{&out, true}
		var decoded string
		if err := terminal.printJSON(text); err != nil {
			t.Fatal(err)
		}
		if err := json.Unmarshal(out.Bytes(), &decoded); err != nil || utf8.ValidString(text) && decoded != text {
			t.Errorf("%q is read back as %q, %v", text, decoded, err)
		}
		for _, line := range []string{terminal.escape(text), strings.TrimSuffix(out.String(), "\n")} {
			if !utf8.ValidString(line) || strings.ContainsFunc(line, unicode.IsControl) || strings.ContainsFunc(line, reorders) {
				t.Errorf("%q is printed as %q", text, line)
			}
		}
	})
}

func drawAt(t *testing.T, m *meter, width int, second int64, p client.Progress) string {
	t.Helper()
	var line strings.Builder
	m.update(p)
	if err := m.draw(&line, width, time.Unix(second, 0)); err != nil {
		t.Fatal(err)
	}
	return line.String()
}

func TestMeter(t *testing.T) {
	const mib = 1 << 20
	m := &meter{name: "a.tar"}
	for _, step := range []struct {
		second, done, transferred int64
		want                      string
	}{
		{0, 0, 0, "a.tar [          ]   0% of 1000 MiB  0 B/s  waiting"},
		// A resume skips ahead, and that is no speed.
		{1, 500, 4, "a.tar [====>     ]  50% of 1000 MiB  4 MiB/s  2m5s left"},
		{10, 500, 4, "a.tar [====>     ]  50% of 1000 MiB  0 B/s  waiting"},
		{15, 1000, 504, "a.tar [==========] 100% of 1000 MiB  100 MiB/s  finishing"},
	} {
		p := client.Progress{Done: step.done * mib, Total: 1000 * mib, Transferred: step.transferred * mib}
		if got := drawAt(t, m, 67, step.second, p); got != step.want {
			t.Errorf("got  %q\nwant %q", got, step.want)
		}
	}
	stream := client.Progress{Done: 3 * mib, Total: -1, Transferred: 3 * mib}
	if got := drawAt(t, &meter{name: "dump"}, 80, 0, stream); got != "dump 3 MiB  0 B/s" {
		t.Errorf("a stream is drawn as %q", got)
	}
}

func TestMeterFitsAnyWidth(t *testing.T) {
	for width := range 200 {
		line := drawAt(t, &meter{name: strings.Repeat("写真", 50)}, width, 0, client.Progress{Done: 1, Total: 2})
		if runewidth.StringWidth(line) > width || width >= 50 && !strings.Contains(line, "50% of 2 B  0 B/s  waiting") {
			t.Errorf("at width %d: %q", width, line)
		}
	}
}

func TestDescribeMissing(t *testing.T) {
	var holes ranges.Set
	for i := range int64(6) {
		holes = holes.Add(ranges.Range{Start: 10 * i, End: 10*i + 5})
	}
	for want, missing := range map[string]ranges.Set{
		"nothing":                             {},
		"1024-":                               ranges.Span(1024, control.MaxOffset),
		"0-4, 10-14, 20-24, 30-34 and 2 more": holes,
	} {
		if got := describeMissing(missing); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
