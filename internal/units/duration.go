package units

import (
	"fmt"
	"math/big"
	"strconv"
	"strings"
	"time"
	"unicode"
)

const day = 24 * time.Hour

func timeScale(unit string) time.Duration {
	if unit == "M" {
		return 0 // as likely to mean months as minutes
	}
	switch strings.ToLower(unit) {
	case "ns":
		return time.Nanosecond
	case "us", "µs", "μs":
		return time.Microsecond
	case "ms":
		return time.Millisecond
	case "s", "sec", "secs", "second", "seconds":
		return time.Second
	case "m", "min", "mins", "minute", "minutes":
		return time.Minute
	case "h", "hr", "hrs", "hour", "hours":
		return time.Hour
	case "d", "day", "days":
		return day
	case "w", "week", "weeks":
		return 7 * day
	case "y", "year", "years":
		return 365 * day
	}
	return 0
}

// ParseDuration reads a length of time: "90s", "1h30m", "7d", "2 weeks" or "0".
// A day is 24 hours and a year 365 days. Every number but a lone 0 needs a unit.
func ParseDuration(text string) (time.Duration, error) {
	if strings.TrimSpace(text) == "0" {
		return 0, nil
	}
	total := new(big.Rat)
	for rest := text; ; {
		amount, tail := splitAmount(rest)
		rest = strings.TrimLeftFunc(tail, unicode.IsLetter)
		scale := timeScale(tail[:len(tail)-len(rest)])
		if amount == nil || scale == 0 {
			return 0, fmt.Errorf("%.40q is not a duration; write one like 90s, 15m, 1h30m or 7d", text)
		}
		total.Add(total, amount.Mul(amount, big.NewRat(int64(scale), 1)))
		if rest == "" {
			break
		}
	}
	n := new(big.Int).Quo(total.Num(), total.Denom())
	if !n.IsInt64() {
		return 0, fmt.Errorf("%.40q is too long; stay under 292 years", text)
	}
	if n.Sign() == 0 && total.Sign() > 0 {
		return 0, fmt.Errorf("%.40q is less than a nanosecond; write 0 or more time", text)
	}
	return time.Duration(n.Int64()), nil
}

// FormatDuration writes d exactly, without the units that are zero: "7d", "1h30m",
// "250ms". Round d first for a shorter text.
func FormatDuration(d time.Duration) string {
	if d <= 0 {
		return d.String()
	}
	var text strings.Builder
	for _, unit := range []struct {
		length time.Duration
		symbol string
	}{{day, "d"}, {time.Hour, "h"}, {time.Minute, "m"}} {
		if d >= unit.length {
			text.WriteString(strconv.FormatInt(int64(d/unit.length), 10) + unit.symbol)
			d %= unit.length
		}
	}
	if d > 0 {
		text.WriteString(d.String())
	}
	return text.String()
}
