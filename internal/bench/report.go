package main

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
)

func setting(o options, size int64) string {
	return fmt.Sprintf("A file of %.6g MiB in %s, over loopback; %s/%s, %d cores, %s.\n",
		float64(size)/mib, o.dir, runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runtime.Version())
}

func report(o options, size int64, rows []row, samples [][]sample) string {
	var out strings.Builder
	out.WriteString(setting(o, size))
	fmt.Fprintf(&out, "Speed and CPU time are medians of %d runs; memory is the highest peak of any run.\n\n", o.runs)
	out.WriteString("| Transfer | MiB/s | Slowest to fastest | Server CPU s | Client CPU s | Server RSS MiB | Client RSS MiB |\n")
	out.WriteString("| --- | ---: | ---: | ---: | ---: | ---: | ---: |\n")
	for i, r := range rows {
		column := func(value func(sample) float64) []float64 {
			var values []float64
			for _, s := range samples[i] {
				values = append(values, value(s))
			}
			return values
		}
		rates := column(func(s sample) float64 { return s.rate(size) })
		fmt.Fprintf(&out, "| %s | %.0f | %.0f to %.0f | %.2f | %.2f | %s | %s |\n",
			r.name, median(rates), slices.Min(rates), slices.Max(rates),
			median(column(func(s sample) float64 { return s.server.cpu.Seconds() })),
			median(column(func(s sample) float64 { return s.client.cpu.Seconds() })),
			memory(slices.Max(column(func(s sample) float64 { return float64(s.server.peakRSS) }))),
			memory(slices.Max(column(func(s sample) float64 { return float64(s.client.peakRSS) }))))
	}
	return out.String()
}

func memory(bytes float64) string {
	if bytes == 0 {
		return "unknown"
	}
	return fmt.Sprintf("%.0f", bytes/mib)
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
