package cli

import (
	"fmt"
	"iter"
	"strings"
	"text/tabwriter"
	"time"
)

// printTable prints items under the headings, which spaces separate, or tells a
// person that there are none. With --quiet it prints only each row's first cell.
func printTable[T any](c *console, items iter.Seq2[T, error], headings, none string, row func(T) []string) error {
	table := tabwriter.NewWriter(c.stdout, 0, 0, 2, ' ', 0)
	header := strings.ReplaceAll(headings, " ", "\t") + "\n"
	for item, err := range items {
		if err != nil {
			return err
		}
		if cells := row(item); c.json || c.quiet {
			err = c.result(item, cells[0])
		} else {
			for i := range cells {
				cells[i] = c.stdout.escape(cells[i])
			}
			_, err = fmt.Fprintln(table, header+strings.Join(cells, "\t"))
		}
		if err != nil {
			return err
		}
		header = ""
	}
	if header != "" {
		c.aside("%s", none)
	}
	return table.Flush()
}

func formatMinute(t time.Time) string { return t.Local().Format("2006-01-02 15:04") }

func formatExpiry(t time.Time) string {
	if t.IsZero() {
		return "never"
	}
	return formatMinute(t)
}

// formatUse gives an amount and its limit, unless that is 0.
func formatUse(used, limit int64, format func(int64) string) string {
	if limit == 0 {
		return format(used)
	}
	return format(used) + " of " + format(limit)
}
