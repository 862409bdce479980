package testenv

import (
	"os"
	"os/exec"
	"syscall"
)

// MemoryFolder returns /dev/shm if that has ample room and the extended attributes
// that versitygw needs. Else it returns "", which stands for the temporary folder.
func MemoryFolder() string {
	const dir = "/dev/shm"
	var stat syscall.Statfs_t
	if syscall.Statfs(dir, &stat) != nil || float64(stat.Bavail)*float64(stat.Bsize) < 4<<30 {
		return ""
	}
	probe, err := os.MkdirTemp(dir, "haul-probe-")
	if err != nil {
		return ""
	}
	defer os.Remove(probe)
	if syscall.Setxattr(probe, "user.haul", []byte("1"), 0) != nil {
		return ""
	}
	return dir
}

// EndWithParent keeps a test that panics or times out from leaving its server running.
func EndWithParent(cmd *exec.Cmd, signal syscall.Signal) {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Pdeathsig = signal
}
