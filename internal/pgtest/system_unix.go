//go:build unix

package pgtest

import (
	"os"
	"os/exec"
	"syscall"

	"github.com/haul/haul/internal/testenv"
)

const immediateShutdown = syscall.SIGQUIT

// unprivileged has cmd run as nobody, who then owns its folder, if this process is root's. PostgreSQL refuses to run as root.
func unprivileged(cmd *exec.Cmd) error {
	const nobody = 65534
	cmd.SysProcAttr = &syscall.SysProcAttr{}
	testenv.EndWithParent(cmd, immediateShutdown)
	if os.Geteuid() != 0 {
		return nil
	}
	cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	return os.Chown(cmd.Dir, nobody, nobody)
}
