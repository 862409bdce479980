package main

import (
	"context"
	"fmt"
	"slices"
)

// A race is Haul and its peers at the same work, compared by speed.
type race struct {
	work  string
	trial trial
	haul  func(haul, context.Context, trial) (sample, error)
	// Haul should reach target times the speed of the fastest of the rivals, or of the link if the
	// trial has one. A target of 0 is none. The others are there for scale.
	rivals, others []peer
	target         float64
}

type peer struct {
	name string
	run  transfer
}

func (b *bench) race(ctx context.Context, races ...race) error {
	for _, r := range races {
		hauls := b.eachHaul(r.trial, "", r.haul)
		rivals, others := b.enter(r.trial, r.rivals), b.enter(r.trial, r.others)
		all := slices.Concat(hauls, rivals, others)
		if err := b.alternate(ctx, r.work, all); err != nil {
			return err
		}
		b.speedTable(r.work, all)
		for _, h := range hauls {
			if l := r.trial.link; l != nil {
				b.judge(r.work, h, "the link", l.rate/mib, r.target)
			} else if len(rivals) > 0 {
				best := rivals[0]
				for _, c := range rivals {
					if c.speed() > best.speed() {
						best = c
					}
				}
				b.judge(r.work, h, best.name, best.speed(), r.target)
			}
			for _, c := range others {
				b.judge(r.work, h, c.name, c.speed(), 0)
			}
		}
	}
	return nil
}

func (b *bench) enter(t trial, peers []peer) []*contender {
	if b.onlyHaul {
		return nil
	}
	var all []*contender
	for _, p := range peers {
		all = append(all, &contender{name: p.name, trial: t, run: p.run})
	}
	return all
}

func (b *bench) judge(work string, h *contender, beside string, speed, target float64) {
	ratio := h.speed() / speed
	v := verdict{
		work:   work,
		haul:   h.name,
		figure: formatSpeed(h.speed()) + " MiB/s",
		beside: fmt.Sprintf("%s, %s MiB/s", beside, formatSpeed(speed)),
		result: fmt.Sprintf("%.2fx", ratio),
	}
	if target > 0 {
		v.target, v.met = fmt.Sprintf("%gx", target), ratio >= target
	}
	b.verdicts = append(b.verdicts, v)
}
