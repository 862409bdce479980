// Package ranges does arithmetic on sets of half-open byte ranges.
package ranges

import (
	"encoding/json"
	"fmt"
	"iter"
	"slices"
	"sort"
	"strconv"
)

// A Range is the bytes from Start up to, but not including, End.
// In JSON it is the array [start,end].
type Range struct {
	Start, End int64
}

// Len returns the number of bytes in r, and 0 if End is not after Start.
func (r Range) Len() int64 { return max(r.End-r.Start, 0) }

// Intersect returns the bytes that are in both ranges. Its Len is 0 if there are none.
func (r Range) Intersect(o Range) Range {
	start := max(r.Start, o.Start)
	return Range{Start: start, End: max(start, min(r.End, o.End))}
}

// String returns r as [start,end].
func (r Range) String() string {
	return "[" + strconv.FormatInt(r.Start, 10) + "," + strconv.FormatInt(r.End, 10) + "]"
}

// MarshalJSON implements [json.Marshaler].
func (r Range) MarshalJSON() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalJSON implements [json.Unmarshaler]. It refuses negative and reversed ranges.
func (r *Range) UnmarshalJSON(data []byte) error {
	var pair []*int64
	if err := json.Unmarshal(data, &pair); err != nil || len(pair) != 2 || pair[0] == nil || pair[1] == nil {
		return fmt.Errorf("a range is two whole numbers, [start,end], not %.60q", data)
	}
	got := Range{Start: *pair[0], End: *pair[1]}
	if got.Start < 0 || got.End < got.Start {
		return fmt.Errorf("range %v needs 0 <= start <= end", got)
	}
	*r = got
	return nil
}

// A Set is a set of bytes, held as ascending ranges that neither overlap nor touch.
// The zero value is empty. A Set never changes: its methods return new ones, so
// goroutines may share it. In JSON it is an array of ranges.
type Set struct {
	list []Range
}

// Of returns the set of bytes in any of rs, which may overlap and come in any order.
func Of(rs ...Range) Set {
	list := slices.DeleteFunc(slices.Clone(rs), func(r Range) bool { return r.Len() == 0 })
	if len(list) == 0 {
		return Set{}
	}
	sort.Slice(list, func(i, j int) bool { return list[i].Start < list[j].Start })
	merged := list[:1]
	for _, r := range list[1:] {
		if last := &merged[len(merged)-1]; r.Start <= last.End {
			last.End = max(last.End, r.End)
		} else {
			merged = append(merged, r)
		}
	}
	return Set{merged}
}

// Span returns the set of the bytes from start up to end.
func Span(start, end int64) Set {
	if end <= start {
		return Set{}
	}
	return Set{[]Range{{Start: start, End: end}}}
}

// All yields the set's ranges in ascending order.
func (s Set) All() iter.Seq[Range] { return slices.Values(s.list) }

// Empty reports whether s holds no byte.
func (s Set) Empty() bool { return len(s.list) == 0 }

// Count returns the number of separate ranges in s.
func (s Set) Count() int { return len(s.list) }

// Len returns the number of bytes in s.
func (s Set) Len() int64 {
	var n int64
	for _, r := range s.list {
		n += r.Len()
	}
	return n
}

// First returns the lowest range of s, or the zero Range if s is empty.
func (s Set) First() Range {
	if s.Empty() {
		return Range{}
	}
	return s.list[0]
}

// End returns the offset after the highest byte of s, or 0 if s is empty.
func (s Set) End() int64 {
	if s.Empty() {
		return 0
	}
	return s.list[len(s.list)-1].End
}

// Equal reports whether both sets hold the same bytes.
func (s Set) Equal(o Set) bool { return slices.Equal(s.list, o.list) }

// after returns the index of the first range that ends after offset.
func (s Set) after(offset int64) int {
	return sort.Search(len(s.list), func(i int) bool { return s.list[i].End > offset })
}

// Contains reports whether s holds every byte of r.
func (s Set) Contains(r Range) bool {
	if r.Len() == 0 {
		return true
	}
	i := s.after(r.Start)
	return i < len(s.list) && s.list[i].Start <= r.Start && r.End <= s.list[i].End
}

// Add returns s with the bytes of r.
func (s Set) Add(r Range) Set {
	if s.Contains(r) {
		return s
	}
	from := s.after(r.Start - 1)
	to := from
	for ; to < len(s.list) && s.list[to].Start <= r.End; to++ {
		r = Range{Start: min(r.Start, s.list[to].Start), End: max(r.End, s.list[to].End)}
	}
	return Set{slices.Concat(s.list[:from], []Range{r}, s.list[to:])}
}

// Gaps returns the bytes of within that s lacks.
func (s Set) Gaps(within Range) Set { return Set{s.appendGaps(nil, within)} }

func (s Set) appendGaps(gaps []Range, within Range) []Range {
	for _, r := range s.list[s.after(within.Start):] {
		if r.Start >= within.End {
			break
		}
		if r.Start > within.Start {
			gaps = append(gaps, Range{Start: within.Start, End: r.Start})
		}
		within.Start = r.End
	}
	if within.Len() > 0 {
		gaps = append(gaps, within)
	}
	return gaps
}

// Union returns the bytes that are in either set.
func (s Set) Union(o Set) Set { return Of(slices.Concat(s.list, o.list)...) }

// Subtract returns the bytes of s that are not in o.
func (s Set) Subtract(o Set) Set {
	var rest []Range
	for _, r := range s.list {
		rest = o.appendGaps(rest, r)
	}
	return Set{rest}
}

// Intersect returns the bytes that are in both sets.
func (s Set) Intersect(o Set) Set { return s.Subtract(s.Subtract(o)) }

// String returns s as [[start,end],...].
func (s Set) String() string {
	text := []byte{'['}
	for i, r := range s.list {
		if i > 0 {
			text = append(text, ',')
		}
		text = append(text, r.String()...)
	}
	return string(append(text, ']'))
}

// MarshalJSON implements [json.Marshaler].
func (s Set) MarshalJSON() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalJSON implements [json.Unmarshaler]. Ranges may overlap and come in any order.
func (s *Set) UnmarshalJSON(data []byte) error {
	var raw []json.RawMessage
	if err := json.Unmarshal(data, &raw); err != nil {
		return fmt.Errorf("ranges are a list, [[start,end],...], not %.60q", data)
	}
	list := make([]Range, len(raw))
	for i := range raw {
		if err := list[i].UnmarshalJSON(raw[i]); err != nil {
			return err
		}
	}
	*s = Of(list...)
	return nil
}
