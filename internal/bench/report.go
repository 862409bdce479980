package main

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
)

// A verdict is one of Haul's figures, beside what it is compared with.
type verdict struct {
	work, haul, figure, beside, result string
	// target is empty if there is none.
	target string
	met    bool
}

func setting(o options) string {
	place := func(dir string) string {
		v, _ := inspectVolume(dir) // every row has checked it
		return fmt.Sprintf("%s (%s)", dir, v.kind)
	}
	return fmt.Sprintf("%s; %s/%s, %s; over loopback. \"tmpfs\" is %s and \"disk\" is %s.\n"+
		"Speed and CPU time are medians of %d runs, and memory is the highest peak. A program's child processes count as its own.\n",
		hardware(), runtime.GOOS, runtime.GOARCH, runtime.Version(), place(o.tmpfs), place(o.disk), o.runs)
}

func summary(verdicts []verdict) string {
	if len(verdicts) == 0 {
		return ""
	}
	var out strings.Builder
	out.WriteString("\n### Targets\n\n| Work | Haul | Beside | Result | Target | Met |\n| --- | ---: | ---: | ---: | ---: | --- |\n")
	for _, v := range verdicts {
		if v.haul != soleHaul {
			v.figure = v.haul + ", " + v.figure
		}
		met := ""
		if v.target != "" {
			met = map[bool]string{true: "Yes", false: "No"}[v.met]
		}
		fmt.Fprintf(&out, "| %s | %s | %s | %s | %s | %s |\n", v.work, v.figure, v.beside, v.result, v.target, met)
	}
	return out.String()
}

func (b *bench) table(title string, headings []string) {
	fmt.Fprintf(&b.tables, "\n### %s\n\n", title)
	b.line("Program", headings)
	b.line("---", slices.Repeat([]string{"---:"}, len(headings)))
}

func (b *bench) line(name string, cells []string) {
	fmt.Fprintf(&b.tables, "| %s | %s |\n", name, strings.Join(cells, " | "))
}

func (b *bench) speedTable(title string, contenders []*contender) {
	headings := append([]string{"MiB/s", "Slowest to fastest", "Seconds"}, costHeadings...)
	s3 := contenders[0].trial.s3
	if s3 {
		headings = append(headings, "versitygw CPU s", "versitygw RSS MiB")
	}
	b.table(title, headings)
	for _, c := range contenders {
		speeds := c.speeds()
		cells := append([]string{
			formatSpeed(median(speeds)),
			formatSpeed(slices.Min(speeds)) + " to " + formatSpeed(slices.Max(speeds)),
			fmt.Sprintf("%.2f", median(c.column(seconds))),
		}, c.costs()...)
		if s3 {
			cells = append(cells, figure("%.2f", c.cpu(gatewayOf)), figure("%.0f", c.peak(gatewayOf)))
		}
		b.line(c.name, cells)
	}
}

var costHeadings = []string{"Server CPU s", "Client CPU s", "Server RSS MiB", "Client RSS MiB"}

func (c *contender) costs() []string {
	return []string{
		figure("%.2f", c.cpu(serverOf)), figure("%.2f", c.cpu(clientOf)),
		figure("%.0f", c.peak(serverOf)), figure("%.0f", c.peak(clientOf)),
	}
}

// figure gives a dash where there was no such process, or the system does not tell.
func figure(format string, value float64) string {
	if value == 0 {
		return "-"
	}
	return fmt.Sprintf(format, value)
}

func formatSpeed(speed float64) string {
	if speed < 200 {
		return fmt.Sprintf("%.1f", speed)
	}
	return fmt.Sprintf("%.0f", speed)
}
