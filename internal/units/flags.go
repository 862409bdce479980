package units

import (
	"strconv"
	"time"
)

// A Size is a flag value in bytes, read by [ParseSize].
type Size int64

// Set implements pflag.Value.
func (s *Size) Set(text string) error { return set(s, ParseSize, text) }

// Type implements pflag.Value.
func (Size) Type() string { return "size" }

// String returns a text that Set reads back exactly.
func (s Size) String() string {
	text := FormatSize(int64(s))
	if n, err := ParseSize(text); err != nil || n != int64(s) || s == 0 {
		return strconv.FormatInt(int64(s), 10)
	}
	return text
}

// A Rate is a flag value in bytes per second, read by [ParseRate].
type Rate int64

// Set implements pflag.Value.
func (r *Rate) Set(text string) error { return set(r, ParseRate, text) }

// Type implements pflag.Value.
func (Rate) Type() string { return "rate" }

// String returns a text that Set reads back exactly.
func (r Rate) String() string { return Size(r).String() }

// A Duration is a flag value read by [ParseDuration].
type Duration time.Duration

// Set implements pflag.Value.
func (d *Duration) Set(text string) error { return set(d, ParseDuration, text) }

// Type implements pflag.Value.
func (Duration) Type() string { return "duration" }

// String returns a text that Set reads back exactly.
func (d Duration) String() string {
	if d == 0 {
		return "0" // the spelling that pflag leaves out of its help
	}
	return FormatDuration(time.Duration(d))
}

func set[Flag, Parsed ~int64](flag *Flag, parse func(string) (Parsed, error), text string) error {
	n, err := parse(text)
	if err == nil {
		*flag = Flag(n)
	}
	return err
}
