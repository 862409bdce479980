package main

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// leadGroup gives cmd a process group of its own, by which its children are found and ended.
func leadGroup(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
}

// group returns the processes in a leader's group, as their names in /proc.
func group(leader int) (members []string) {
	proc, err := os.Open("/proc")
	if err != nil {
		return nil
	}
	defer proc.Close()
	names, _ := proc.Readdirnames(0) // what was read still counts
	for _, name := range names {
		if pid, err := strconv.Atoi(name); err == nil {
			if id, err := syscall.Getpgid(pid); err == nil && id == leader {
				members = append(members, name)
			}
		}
	}
	return members
}

// groupPeak adds up the peaks of a group's living processes, so pages that they share count for each.
func groupPeak(leader int) (bytes int64) {
	for _, member := range group(leader) {
		bytes += procBytes(member+"/status", "VmHWM")
	}
	return bytes
}

func ownPeak() int64 { return procBytes("self/status", "VmHWM") }

// exitPeak returns the peak of the largest among a process and the children that it reaped.
func exitPeak(state *os.ProcessState) int64 {
	usage, ok := state.SysUsage().(*syscall.Rusage)
	if !ok {
		return 0
	}
	return int64(usage.Maxrss) << 10 //nolint:unconvert // the field is narrower on 32-bit systems
}

// shrink lowers this process's peak, which the next child inherits, as far as it can.
func shrink() {
	debug.FreeOSMemory()
	_ = os.WriteFile("/proc/self/clear_refs", []byte("5"), 0) // failing that, more peaks come from samples
}

// settle waits until dir's file system has nothing left to write.
func settle(dir string) {
	if f, err := os.Open(dir); err == nil {
		_ = unix.Syncfs(int(f.Fd())) // a failing disk fails the run that follows
		_ = f.Close()
	}
}

func inspectVolume(dir string) (volume, error) {
	var fs unix.Statfs_t
	if err := unix.Statfs(dir, &fs); err != nil {
		return volume{}, fmt.Errorf("%s: %w", dir, err)
	}
	kind := map[uint32]string{
		unix.TMPFS_MAGIC: "tmpfs", unix.EXT4_SUPER_MAGIC: "ext4", unix.XFS_SUPER_MAGIC: "XFS",
		unix.BTRFS_SUPER_MAGIC: "Btrfs", unix.OVERLAYFS_SUPER_MAGIC: "overlayfs",
	}[uint32(fs.Type)]
	free := int64(fs.Bavail * uint64(fs.Bsize))
	// A tmpfs may promise more than the machine has.
	if available := procBytes("meminfo", "MemAvailable"); kind == "tmpfs" && available > 0 {
		free = min(free, available)
	}
	return volume{cmp.Or(kind, "unknown"), free}, nil
}

func hardware() string {
	return fmt.Sprintf("%d cores of %s, %.0f GiB of memory, Linux %s", runtime.NumCPU(),
		cmp.Or(procField("cpuinfo", "model name"), "an unknown CPU"),
		float64(procBytes("meminfo", "MemTotal"))/gib, strings.TrimSpace(procText("sys/kernel/osrelease")))
}

// procText returns "" for a file that is gone, as a process's may be at any time.
func procText(file string) string {
	text, _ := os.ReadFile("/proc/" + file)
	return string(text)
}

func procField(file, name string) string {
	for line := range strings.Lines(procText(file)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

func procBytes(file, name string) int64 {
	kib, _ := strconv.ParseInt(strings.TrimSuffix(procField(file, name), " kB"), 10, 64) // 0 is unknown
	return kib << 10
}
