package cli

import (
	"errors"
	"strconv"
	"strings"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/units"
)

// A rangeFlag reads a range as curl and HTTP spell it, with its last byte included.
// It holds the range as client.GetOptions takes it, or nil.
type rangeFlag struct{ value *ranges.Range }

func (*rangeFlag) Type() string { return "range" }

func (f *rangeFlag) String() string {
	if f.value == nil {
		return ""
	}
	return formatRange(*f.value)
}

func (f *rangeFlag) Set(text string) error {
	first, last, found := strings.Cut(strings.TrimPrefix(strings.TrimSpace(text), "bytes="), "-")
	start, startErr := units.ParseSize(first)
	end, endErr := units.ParseSize(last)
	switch {
	case !found || first == "" && last == "" || first != "" && startErr != nil || last != "" && endErr != nil:
		return errors.New("write START-END, START- or -COUNT, such as 0-1023, 1G- or -500")
	case max(start, end) >= control.MaxOffset:
		return errors.New("offsets must stay under 8 PiB")
	case first == "" && end == 0:
		return errors.New("the last 0 bytes are no range")
	case first == "":
		f.value = &ranges.Range{Start: -end, End: control.MaxOffset}
	case last == "":
		f.value = &ranges.Range{Start: start, End: control.MaxOffset}
	case end < start:
		return errors.New("its end is before its start")
	default:
		f.value = &ranges.Range{Start: start, End: end + 1}
	}
	return nil
}

// within returns how many bytes of a file the flag selects.
func (f *rangeFlag) within(size int64) int64 {
	switch {
	case f.value == nil:
		return size
	case f.value.Start < 0:
		return min(-f.value.Start, size)
	}
	return f.value.Intersect(ranges.Range{End: size}).Len()
}

// formatRange spells r as --range takes it.
func formatRange(r ranges.Range) string {
	start := strconv.FormatInt(r.Start, 10)
	switch {
	case r.Start < 0:
		return start
	case r.End >= control.MaxOffset:
		return start + "-"
	}
	return start + "-" + strconv.FormatInt(r.End-1, 10)
}
