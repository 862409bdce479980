package units

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
)

func checkParser[T ~int64](t *testing.T, parse func(string) (T, error), good map[string]T, bad map[string][]string) {
	t.Helper()
	for text, want := range good {
		if got, err := parse(text); got != want || err != nil {
			t.Errorf("%q gives %v, %v; want %v", text, got, err, want)
		}
	}
	for want, texts := range bad {
		for _, text := range texts {
			if got, err := parse(text); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%q gives %v, %v; want an error with %q", text, got, err, want)
			}
		}
	}
}

func TestParseSize(t *testing.T) {
	checkParser(t, ParseSize, map[string]int64{
		"0": 0, "0G": 0, "4096": 4096, "010": 10, "12 bytes": 12, "1b": 1, "1k": 1024, ".5K": 512, "1.001K": 1025,
		"10G": 10 << 30, "10 GiB": 10 << 30, " 10gi\r\n": 10 << 30, "10\u00a0GiB": 10 << 30, "1.5T": 3 << 39,
		"10GB": 10e9, "500 mb": 500e6, "7E": 7 << 60, "9223372036854775807": math.MaxInt64,
	}, map[string][]string{
		"is not a size": {
			"", "G", ".", "-1", "+1", "1,5G", "1.2.3", "1e3", "0x10", "10X", "10 G B", "1G1M", "5M/s", "NaN", "1é",
			strings.Repeat("0", 200),
		},
		"too large":          {"8E", "9223372036854775808"},
		"less than one byte": {"0.5"},
	})
}

func TestParseRate(t *testing.T) {
	checkParser(t, ParseRate, map[string]int64{
		"0": 0, "20M": 20 << 20, "20m/s": 20 << 20, "1.5 MiB/s": 3 << 19, "20MB/s": 20e6, "20MBps": 20e6,
		"100 Mbit/s": 12.5e6, "100Mbps": 12.5e6, "1gbit": 125e6, "8 bits/s": 1, "1Mibit": 1 << 17,
	}, map[string][]string{
		"is not a rate":      {"", "fast", "-1M", "1M/h", "1xbit"},
		"less than one byte": {"1bit"},
	})
}

func TestParseDuration(t *testing.T) {
	checkParser(t, ParseDuration, map[string]time.Duration{
		"0": 0, "0s": 0, "90s": 90 * time.Second, "250ms": 250 * time.Millisecond, "1h30m": 90 * time.Minute,
		"1.5h": 90 * time.Minute, "7d": 168 * time.Hour, "7D": 168 * time.Hour, " 1 day 12 hours ": 36 * time.Hour,
		"2w": 336 * time.Hour, "1y": 8760 * time.Hour, "10 min": 10 * time.Minute,
	}, map[string][]string{
		"is not a duration":      {"", "7", "d", "-1h", "1h30", "1M", "1 month", "1h,2m", "soon"},
		"too long":               {"293y", "200y200y"},
		"less than a nanosecond": {"0.1ns"},
	})
}

func TestFormat(t *testing.T) {
	for n, want := range map[int64]string{
		0: "0 B", 1023: "1023 B", 1024: "1 KiB", 1536: "1.5 KiB", 1<<20 - 1: "1 MiB", 1<<20 - 103: "1023.9 KiB",
		5 << 30: "5 GiB", math.MaxInt64: "8 EiB",
	} {
		if got := FormatSize(n); got != want {
			t.Errorf("FormatSize(%d) = %q, want %q", n, got, want)
		}
	}
	for d, want := range map[time.Duration]string{
		0: "0s", 250 * time.Millisecond: "250ms", 61500 * time.Millisecond: "1m1.5s", 90 * time.Minute: "1h30m",
		168 * time.Hour: "7d", 24*time.Hour + time.Second: "1d1s",
	} {
		if got := FormatDuration(d); got != want {
			t.Errorf("FormatDuration(%v) = %q, want %q", d, got, want)
		}
	}
	if got := FormatRate(3 << 19); got != "1.5 MiB/s" {
		t.Errorf("FormatRate = %q", got)
	}
}

func TestFlags(t *testing.T) {
	size, rate, wait := Size(1<<30), Rate(0), Duration(7*day)
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.Var(&size, "size", "")
	flags.Var(&rate, "rate", "")
	flags.Var(&wait, "wait", "")
	usage := strings.Join(strings.Fields(flags.FlagUsages()), " ")
	if want := "--rate rate --size size (default 1 GiB) --wait duration (default 7d)"; usage != want {
		t.Errorf("the help is %q, want %q", usage, want)
	}
	if err := flags.Parse([]string{"--size", "2 KiB", "--rate=1M/s", "--wait", "1h"}); err != nil {
		t.Fatal(err)
	}
	if flags.Set("size", "big") == nil {
		t.Error("a bad size was accepted")
	}
	if size != 2048 || rate != 1<<20 || wait != Duration(time.Hour) {
		t.Errorf("got %v, %v, %v", size, rate, wait)
	}
}

// fuzzFlag checks that whatever a flag accepts is not negative, and survives being printed.
func fuzzFlag[T ~int64, P interface {
	*T
	pflag.Value
}](f *testing.F, seeds ...string) {
	for _, seed := range seeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var first, second T
		if P(&first).Set(text) != nil {
			return
		}
		printed := P(&first).String()
		if err := P(&second).Set(printed); err != nil || first != second || first < 0 {
			t.Errorf("%q gives %d, printed as %q, which gives %d, %v", text, first, printed, second, err)
		}
	})
}

func FuzzSize(f *testing.F)     { fuzzFlag[Size](f, "10G", "1.5 MiB", "1025", "7.99E") }
func FuzzRate(f *testing.F)     { fuzzFlag[Rate](f, "20M/s", "100Mbps", "9 bits") }
func FuzzDuration(f *testing.F) { fuzzFlag[Duration](f, "7d", "1h 30.5m", "1.5us", "292y") }
