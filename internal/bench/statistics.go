package main

import "slices"

func clientOf(s sample) usage  { return s.client }
func serverOf(s sample) usage  { return s.server }
func gatewayOf(s sample) usage { return s.gateway }

func seconds(s sample) float64    { return s.client.elapsed.Seconds() }
func bytesMoved(s sample) float64 { return float64(s.traffic.bytes) }

func (c *contender) column(value func(sample) float64) []float64 {
	var values []float64
	for _, s := range c.samples {
		values = append(values, value(s))
	}
	return values
}

// speeds returns the MiB per second of each run.
func (c *contender) speeds() []float64 {
	return c.column(func(s sample) float64 { return float64(c.trial.source.size) / mib / seconds(s) })
}

func (c *contender) speed() float64 { return median(c.speeds()) }

// cpu returns the median, in seconds.
func (c *contender) cpu(of func(sample) usage) float64 {
	return median(c.column(func(s sample) float64 { return of(s).cpu.Seconds() }))
}

// peak returns the most memory of any run, in MiB.
func (c *contender) peak(of func(sample) usage) float64 {
	return slices.Max(c.column(func(s sample) float64 { return float64(of(s).peakRSS) / mib }))
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
