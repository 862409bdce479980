package ranges_test

import (
	"encoding/json"
	"flag"
	"math"
	"math/bits"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/haul/haul/api/ranges"
)

// TestMain fixes the properties' seed; -rapid.seed=0 draws a new one.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "1000"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	m.Run()
}

// A model stands for sets within the 64 bytes from its offset, as one bit for each byte.
type model int64

func drawModel(t *rapid.T) model {
	return rapid.SampledFrom([]model{0, 1<<32 - 32, math.MaxInt64 - 64}).Draw(t, "offset")
}

// ranges draws ranges, some of them empty or reversed.
func (m model) ranges() *rapid.Generator[ranges.Range] {
	return rapid.Custom(func(t *rapid.T) ranges.Range {
		start := rapid.Int64Range(0, 64).Draw(t, "start")
		end := min(max(start+rapid.Int64Range(-2, 24).Draw(t, "length"), 0), 64)
		return ranges.Range{Start: int64(m) + start, End: int64(m) + end}
	})
}

func (m model) bitmap(rs ...ranges.Range) (bitmap uint64) {
	for _, r := range rs {
		for i := r.Start; i < r.End; i++ {
			bitmap |= 1 << (i - int64(m))
		}
	}
	return bitmap
}

// check requires s to be the one canonical form of bitmap.
func (m model) check(t *rapid.T, what string, s ranges.Set, bitmap uint64) {
	var want []ranges.Range
	for i := range int64(64) {
		switch {
		case bitmap>>i&1 == 0:
		case i > 0 && bitmap>>(i-1)&1 == 1:
			want[len(want)-1].End++
		default:
			want = append(want, ranges.Range{Start: int64(m) + i, End: int64(m) + i + 1})
		}
	}
	var first, last ranges.Range
	if len(want) > 0 {
		first, last = want[0], want[len(want)-1]
	}
	if !slices.Equal(slices.Collect(s.All()), want) {
		t.Fatalf("%s = %v, want %v", what, s, want)
	}
	if s.Count() != len(want) || s.Empty() != (bitmap == 0) || s.Len() != int64(bits.OnesCount64(bitmap)) ||
		s.First() != first || s.End() != last.End {
		t.Fatalf("%v has Count %d, Empty %t, Len %d, First %v, End %d", s, s.Count(), s.Empty(), s.Len(), s.First(), s.End())
	}
}

func TestSetAgreesWithABitmap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawModel(t)
		as, bs := rapid.SliceOfN(m.ranges(), 0, 12).Draw(t, "a"), rapid.SliceOfN(m.ranges(), 0, 12).Draw(t, "b")
		r, given := m.ranges().Draw(t, "r"), slices.Clone(as)
		a, b := ranges.Of(as...), ranges.Of(bs...)
		inA, inB, inR := m.bitmap(as...), m.bitmap(bs...), m.bitmap(r)

		m.check(t, "Span", ranges.Span(r.Start, r.End), inR)
		m.check(t, "Add", a.Add(r), inA|inR)
		m.check(t, "Gaps", a.Gaps(r), inR&^inA)
		m.check(t, "Union", a.Union(b), inA|inB)
		m.check(t, "Subtract", a.Subtract(b), inA&^inB)
		m.check(t, "Intersect", a.Intersect(b), inA&inB)
		if got := a.Contains(r); got != (inR&^inA == 0) {
			t.Fatalf("%v.Contains(%v) = %t", a, r, got)
		}
		if got := a.Equal(b); got != (inA == inB) {
			t.Fatalf("%v.Equal(%v) = %t", a, b, got)
		}

		m.check(t, "a, afterwards", a, inA)
		m.check(t, "b, afterwards", b, inB)
		if !slices.Equal(as, given) {
			t.Fatalf("Of changed its argument to %v", as)
		}
	})
}

func TestAddLeavesEarlierSetsAlone(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawModel(t)
		rs := rapid.SliceOfN(m.ranges(), 1, 20).Draw(t, "ranges")
		history := []ranges.Set{{}}
		for i, r := range rs {
			history = append(history, history[i].Add(r))
		}
		for i, s := range history {
			m.check(t, "an earlier set", s, m.bitmap(rs[:i]...))
		}
	})
}

func TestRangeIntersect(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawModel(t)
		a, b := m.ranges().Draw(t, "a"), m.ranges().Draw(t, "b")
		got, want := a.Intersect(b), m.bitmap(a)&m.bitmap(b)
		if m.bitmap(got) != want || got.Len() != int64(bits.OnesCount64(want)) || got.End < got.Start {
			t.Fatalf("%v.Intersect(%v) = %v", a, b, got)
		}
	})
}

func TestJSON(t *testing.T) {
	for text, want := range map[string]string{
		`[]`:                              `[]`,
		`null`:                            `[]`,
		`[[3,3]]`:                         `[]`,
		`[ [8, 9], [0,4], [2,6], [6,7] ]`: `[[0,7],[8,9]]`,
		`[[4294967295,9007199254740993]]`: `[[4294967295,9007199254740993]]`,
	} {
		s := ranges.Span(100, 200)
		if err := json.Unmarshal([]byte(text), &s); err != nil {
			t.Errorf("%s: %v", text, err)
		}
		if got, err := json.Marshal(s); string(got) != want {
			t.Errorf("%s becomes %s, %v; want %s", text, got, err, want)
		}
	}
	for want, texts := range map[string][]string{
		"ranges are a list": {`{}`, `"0-4"`, `4`},
		"0 <= start <= end": {`[[-1,4]]`, `[[5,4]]`},
		"two whole numbers": {
			`[0,4]`, `[[0]]`, `[[0,4,8]]`, `[null]`, `[[0,null]]`, `[["0","4"]]`, `[[0,1.5]]`, `[[0,9223372036854775808]]`,
		},
	} {
		for _, text := range texts {
			if err := json.Unmarshal([]byte(text), new(ranges.Set)); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%s gives %v, want an error with %q", text, err, want)
			}
		}
	}
}

func FuzzSetJSON(f *testing.F) {
	f.Add(`[[8,9],[0,4],[2,6]]`)
	f.Add(`[[0,9223372036854775807],[1,1]]`)
	f.Fuzz(func(t *testing.T, text string) {
		var s, again ranges.Set
		if json.Unmarshal([]byte(text), &s) != nil {
			return
		}
		end := int64(-1)
		for r := range s.All() {
			if r.Start <= end || r.End <= r.Start {
				t.Fatalf("%s gives %v, which is not canonical", text, s)
			}
			end = r.End
		}
		if err := json.Unmarshal([]byte(s.String()), &again); err != nil || !again.Equal(s) {
			t.Fatalf("%v is read back as %v, %v", s, again, err)
		}
	})
}
