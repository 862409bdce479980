package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
)

const (
	mib = 1 << 20
	gib = 1 << 30
)

// A row is one kind of work, which -rows selects by name.
type row struct {
	name string
	run  func(*bench, context.Context) error
	size int64
	// tmpfs and disk are the space that it needs, in multiples of its size.
	tmpfs, disk float64
	// tools are needed even with -only haul.
	tools, peers []program
}

var rows = []row{
	{name: "upload", run: (*bench).upload, size: 2 * gib, tmpfs: 2.1, peers: []program{curl, tusd, nginx}},
	{name: "download", run: (*bench).download, size: 2 * gib, tmpfs: 3.1, peers: []program{curl, tusd, nginx}},
	{name: "disk", run: (*bench).uploadToDisk, size: 2 * gib, tmpfs: 1, disk: 1.1, peers: []program{rsync, dd}},
	{name: "small", run: (*bench).smallFiles, size: smallCount * smallSize, tmpfs: 2.1, disk: 2, peers: []program{rsync}},
	{name: "wan", run: (*bench).wan, size: 2 * gib, tmpfs: 3.1, peers: []program{curl, nginx}},
	{name: "s3", run: (*bench).s3, size: 2 * gib, tmpfs: 4.1, tools: []program{versitygw}, peers: []program{rclone}},
	{name: "http", run: (*bench).http, size: 2 * gib, tmpfs: 3.1, tools: []program{curl}, peers: []program{nginx}},
	{name: "resume", run: (*bench).resume, size: 10 * gib, tmpfs: 1.1, disk: 1.1},
	{name: "scale", run: (*bench).scale, size: 10 * gib, tmpfs: 1.1, disk: 1.2, peers: []program{dd}},
	{name: "tls", run: (*bench).tls, size: 2 * gib, tmpfs: 3.1, tools: []program{curl}, peers: []program{tusd, nginx}},
	{name: "push", run: (*bench).push, size: 2 * gib, tmpfs: 3.1},
	{name: "delta", run: (*bench).delta, size: gib, tmpfs: 4.1, peers: []program{rsync}},
}

func (r row) programs() []program { return slices.Concat(r.tools, r.peers) }

func selectRows(names []string) ([]row, error) {
	if len(names) == 0 {
		return rows, nil
	}
	var selected []row
	for _, name := range names {
		i := slices.IndexFunc(rows, func(r row) bool { return r.name == name })
		if i < 0 {
			return nil, fmt.Errorf("-rows: there is no row %q; choose from %s", name, rowNames())
		}
		selected = append(selected, rows[i])
	}
	return selected, nil
}

func rowNames() string {
	var names []string
	for _, r := range rows {
		names = append(names, r.name)
	}
	return strings.Join(names, ", ")
}
