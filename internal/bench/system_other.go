//go:build !linux

package main

import (
	"fmt"
	"math"
	"os"
	"os/exec"
	"runtime"
)

// Outside Linux, memory and free space are unknown, and the disk is not synced between runs.

func leadGroup(*exec.Cmd)             {}
func group(int) []string              { return nil }
func groupPeak(int) int64             { return 0 }
func ownPeak() int64                  { return 0 }
func exitPeak(*os.ProcessState) int64 { return 0 }
func shrink()                         {}
func settle(string)                   {}

func inspectVolume(dir string) (volume, error) {
	_, err := os.Stat(dir)
	return volume{"unknown", math.MaxInt64}, err
}

func hardware() string { return fmt.Sprintf("%d cores", runtime.NumCPU()) }
