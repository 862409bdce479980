//go:build !linux

package s3test

import "os/exec"

func memoryFolder() string { return "" }

func endWithParent(*exec.Cmd) {}
