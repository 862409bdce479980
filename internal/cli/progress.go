package cli

import (
	"fmt"
	"io"
	"math"
	"os"
	"sync"
	"time"

	"github.com/mattn/go-runewidth"
	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/internal/units"
)

// startProgress draws a bar for one transfer if a person is watching. It returns
// the transfer's callback, which may be nil, and a function that erases the bar.
func (c *console) startProgress(name string) (update func(client.Progress), stop func()) {
	if !c.watched() || os.Getenv("TERM") == "dumb" {
		return nil, func() {}
	}
	m := &meter{name: c.stderr.escape(name), latest: client.Progress{Total: -1}}
	display := mpb.New(mpb.WithOutput(c.stderr.Writer))
	// The bar has no total of its own, so only stop ends it: a transfer with
	// every byte sent still has to be verified.
	bar, err := display.Add(-1, m, mpb.BarFillerTrim())
	if err != nil {
		display.Shutdown()
		return nil, func() {}
	}
	c.printAbove(display)
	return m.update, func() {
		c.printAbove(nil)
		bar.Abort(true)
		display.Wait()
	}
}

// rateWindow is how far back the rate looks.
const rateWindow = 5 * time.Second

// A meter turns a transfer's progress into one line of text.
type meter struct {
	name    string
	samples []sample // taken at each drawing

	mu     sync.Mutex
	latest client.Progress
}

type sample struct {
	at          time.Time
	transferred int64
}

func (m *meter) update(p client.Progress) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.latest = p
}

// Fill implements [mpb.BarFiller].
func (m *meter) Fill(w io.Writer, stat decor.Statistics) error {
	// A line that fills the last column wraps on some terminals.
	return m.draw(w, stat.AvailableWidth-1, time.Now())
}

var barStyle = mpb.BarStyle().Padding(" ")

func (m *meter) draw(w io.Writer, width int, now time.Time) error {
	const figuresWidth, minName, minBar = 48, 12, 10
	m.mu.Lock()
	p := m.latest
	m.mu.Unlock()

	figures := describeProgress(p, m.rate(p.Transferred, now))
	room := width - max(len(figures), figuresWidth)
	name := runewidth.Truncate(m.name, max(room/2, minName), "…") + " "
	if room -= runewidth.StringWidth(name) + 1; p.Total <= 0 || room < minBar {
		_, err := io.WriteString(w, runewidth.Truncate(name+figures, max(width, 0), ""))
		return err
	}
	if _, err := io.WriteString(w, name); err != nil {
		return err
	}
	bar := decor.Statistics{AvailableWidth: room, Total: p.Total, Current: p.Done, Completed: p.Done >= p.Total}
	if err := barStyle.Build().Fill(w, bar); err != nil {
		return err
	}
	_, err := io.WriteString(w, " "+figures)
	return err
}

// rate returns recent bytes per second. It counts bytes that crossed the network,
// so those that a resume skips do not inflate it.
func (m *meter) rate(transferred int64, now time.Time) float64 {
	m.samples = append(m.samples, sample{now, transferred})
	for len(m.samples) > 1 && now.Sub(m.samples[1].at) >= rateWindow {
		m.samples = m.samples[1:]
	}
	oldest := m.samples[0]
	if !now.After(oldest.at) || transferred <= oldest.transferred {
		return 0
	}
	return float64(transferred-oldest.transferred) / now.Sub(oldest.at).Seconds()
}

func describeProgress(p client.Progress, rate float64) string {
	speed := units.FormatRate(int64(rate))
	if p.Total < 0 {
		return units.FormatSize(p.Done) + "  " + speed
	}
	left := "waiting"
	if p.Done >= p.Total {
		left = "finishing"
	} else if rate > 0 {
		left = formatTimeLeft(float64(p.Total-p.Done)/rate) + " left"
	}
	return fmt.Sprintf("%3d%% of %s  %s  %s", percent(p.Done, p.Total), units.FormatSize(p.Total), speed, left)
}

// percent rounds down, so that 100 means every byte.
func percent(done, total int64) int {
	if done >= total {
		return 100
	}
	return min(int(float64(done)*100/float64(total)), 99)
}

// formatTimeLeft keeps the two largest units.
func formatTimeLeft(seconds float64) string {
	const day = 24 * time.Hour
	left := time.Duration(math.Ceil(min(seconds, 999*day.Seconds()))) * time.Second
	switch {
	case left >= day:
		left = left.Round(time.Hour)
	case left >= time.Hour:
		left = left.Round(time.Minute)
	}
	return units.FormatDuration(left)
}
