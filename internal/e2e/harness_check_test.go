package e2e

import (
	"os"
	"os/exec"
	"slices"
	"testing"

	"github.com/haul/haul/internal/check"
)

// startCheck runs haul check on the server's storage, whether or not the server is running.
func (s *server) startCheck(t *testing.T, flags ...string) *process {
	t.Helper()
	program := s.program
	if program == haulProgram { // the race detector would make hashing slow
		var err error
		program, err = plainProgram()
		must(t, err)
	}
	cmd := exec.Command(program, slices.Concat([]string{"check"}, s.store.flags(), flags)...)
	cmd.Env = environment(s.home)
	run := startProcess(t, cmd)
	run.patience = 5 * patience // the long tests leave gigabytes to hash
	return run
}

// check returns what haul check finds, and sees that its exit status and summary agree with that.
func (s *server) check(t *testing.T) ([]check.Finding, check.Summary) {
	t.Helper()
	run := s.startCheck(t, "--json")
	status := run.wait()
	findings := jsonLines[check.Finding](t, run.stdout.String())
	if len(findings) == 0 {
		t.Fatalf("%v printed nothing, and exited with status %d", run, status)
	}
	last := len(findings) - 1
	sum := jsonLines[check.Summary](t, run.stdout.String())[last]
	if int64(status) != min(sum.Damage, 1) || sum.Damage+sum.Orphans != int64(last) {
		t.Fatalf("%v exited with status %d after printing\n%s", run, status, run.stdout.String())
	}
	return findings[:last], sum
}

// assertSound checks that haul check finds neither damage nor orphans.
func (s *server) assertSound(t *testing.T) check.Summary {
	t.Helper()
	findings, sum := s.check(t)
	if len(findings) > 0 {
		t.Errorf("haul check found %+v", findings)
	}
	return sum
}

// checkAfterFaults ends the test with haul check if the server was restarted, or if a proxy
// or an S3 front stood ready to break its traffic. By then the server has been killed.
func (s *server) checkAfterFaults() {
	s.t.Cleanup(func() {
		if s.faulted.Load() && !s.damaged && !s.t.Failed() {
			s.assertSound(s.t)
		}
	})
}

// replaceContent changes what storage holds under a path or key of aclContents.
func (s *server) replaceContent(key string, data []byte) {
	s.t.Helper()
	if s.store.bucket != nil {
		s.store.bucket.Put(key, string(data))
	} else {
		must(s.t, os.WriteFile(key, data, 0o600))
	}
}

func (s *server) deleteContent(key string) {
	s.t.Helper()
	if s.store.bucket != nil {
		s.store.bucket.Delete(key)
	} else {
		must(s.t, os.Remove(key))
	}
}
