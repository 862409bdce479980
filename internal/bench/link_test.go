package main

import (
	"bufio"
	"strings"
	"testing"
	"time"
)

func TestWireSendsOneBurstAfterAnother(t *testing.T) {
	var w wire
	first := w.reserve(3600, 1)
	if got := w.reserve(120, 2).Sub(first); got != time.Minute {
		t.Errorf("the second burst ends %v after the first, want a minute", got)
	}
}

func TestOnlyAChunkWithContentCounts(t *testing.T) {
	message := func(kind string, length int) string { return "session!" + kind + strings.Repeat("\x01", length-9) }
	masked := func(text string) string {
		data := []byte("mask" + text)
		for i := range len(text) {
			data[4+i] ^= data[i%4]
		}
		return string(data)
	}
	chunk := message("\x01", 30)
	before := "GET /camp HTTP/1.1\r\nHost: x\r\n\r\n" +
		"\x82\x7e\x01\x00" + message("\xfa", 256) +
		"\x82\x7f\x00\x00\x00\x00\x00\x01\x00\x00" + message("\xfa", 1<<16)
	for name, c := range map[string]struct {
		frames string
		found  bool
	}{
		"none":       {"", false},
		"fetch":      {"\x82\x21" + message("\x03", 33), false},
		"empty":      {"\x82\x15" + chunk[:21], false},
		"ping":       {"\x89\x1e" + chunk, false},
		"plain":      {"\x82\x1e" + chunk, true},
		"masked":     {"\x82\x9e" + masked(chunk), true},
		"fragmented": {"\x02\x85" + masked(chunk[:5]) + "\x89\x01p" + "\x80\x99" + masked(chunk[5:]), true},
	} {
		if err := skipToChunk(bufio.NewReader(strings.NewReader(before + c.frames))); (err == nil) != c.found {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
