package main

import (
	"context"
	"path/filepath"
)

// ddCopy shows what the disk can do for a plain copy that is synced once, at its end.
func ddCopy(ctx context.Context, t trial) (sample, error) {
	if err := t.warm(); err != nil {
		return sample{}, err
	}
	output := filepath.Join(t.dir, "file")
	cost, err := measure(dd.command(ctx, t, "if="+t.source.path, "of="+output, "bs=1M", "conv=fsync"))
	if err != nil {
		return sample{}, err
	}
	return sample{client: cost}, t.source.verify(output)
}
