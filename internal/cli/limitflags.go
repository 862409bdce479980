package cli

import (
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/haul/haul/internal/units"
)

// A lifetimeFlag is a duration, or 0 for "never".
type lifetimeFlag time.Duration

func (f *lifetimeFlag) Set(text string) error {
	if strings.EqualFold(strings.TrimSpace(text), "never") {
		text = "0"
	}
	return (*units.Duration)(f).Set(text)
}

func (f lifetimeFlag) String() string {
	if f == 0 {
		return "never"
	}
	return units.Duration(f).String()
}

func (lifetimeFlag) Type() string { return "duration" }

// seconds rounds up, so that a short time does not become never.
func (f lifetimeFlag) seconds() int64 {
	whole := int64(time.Duration(f) / time.Second)
	if time.Duration(f)%time.Second > 0 {
		whole++
	}
	return whole
}

// A countFlag is a decimal number that is not negative.
type countFlag int64

func (f *countFlag) Set(text string) error {
	n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 53)
	if err != nil {
		return errors.New("give a whole number such as 3, or 0 for no limit")
	}
	*f = countFlag(n)
	return nil
}

func (f countFlag) String() string { return formatCount(int64(f)) }

func (countFlag) Type() string { return "number" }

func formatCount(n int64) string { return strconv.FormatInt(n, 10) }
