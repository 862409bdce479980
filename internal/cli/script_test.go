package cli

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"log"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/haul/haul/internal/units"
)

const (
	testToken = "the-admin-token-of-these-tests"
	patience  = time.Minute
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"haul": func() { os.Exit(Main()) }})
}

func TestScripts(t *testing.T) { runScripts(t, "testdata", nil, nil) }

// runScripts runs each script in dir with a real server of its own in HAUL_URL.
func runScripts(t *testing.T, dir string, variables map[string]string, more map[string]func(*testscript.TestScript, bool, []string)) {
	commands := map[string]func(*testscript.TestScript, bool, []string){
		"status": cmdStatus, "await": cmdAwait, "noise": cmdNoise, "field": cmdField,
		"private": cmdPrivate, "relay": cmdRelay, "hangup": cmdHangup,
		"spawn": cmdSpawn, "awaitfile": cmdAwaitFile, "secure": cmdSecure,
		"sametree": cmdSameTree, "touch": cmdTouch, "hardlink": cmdHardLink,
	}
	maps.Copy(commands, more)
	testscript.Run(t, testscript.Params{Dir: dir, Cmds: commands, Setup: func(env *testscript.Env) error {
		for name, value := range variables {
			env.Setenv(name, value)
		}
		return setUp(env)
	}})
}

func setUp(env *testscript.Env) error {
	home := filepath.Join(env.WorkDir, "home")
	config := filepath.Join(home, "Library", "Application Support") // only macOS cannot be told another place
	for name, value := range map[string]string{
		"HOME": home, "XDG_CONFIG_HOME": config, "AppData": config, "LOGINS": filepath.Join(config, "haul", "logins.json"),
		"TZ": "UTC", "TERM": "xterm", "GORACE": "atexit_sleep_ms=0",
		"HAUL_TOKEN": testToken, "AWS_EC2_METADATA_DISABLED": "true",
		"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test", "AWS_ENDPOINT_URL": "http://127.0.0.1:0",
	} {
		env.Setenv(name, value)
	}

	server := exec.Command("haul", "serve", "--listen", "127.0.0.1:0", "--data", filepath.Join(env.WorkDir, ".data"))
	server.Env = append([]string{"HAUL_ADMIN_TOKEN=" + testToken}, env.Vars...)
	var log bytes.Buffer
	server.Stderr = &log
	stdout, err := server.StdoutPipe()
	if err != nil {
		return err
	}
	if err := server.Start(); err != nil {
		return err
	}
	env.Defer(func() {
		_ = server.Process.Kill()
		_ = server.Wait() // it was killed
		if strings.Contains(log.String(), "DATA RACE") {
			env.T().Fatal(log.String())
		}
		env.T().Log("server log:\n" + log.String())
	})
	line, err := bufio.NewReader(stdout).ReadString('\n')
	address, ok := strings.CutPrefix(strings.TrimSpace(line), "Haul is listening on ")
	if !ok {
		return errors.Join(fmt.Errorf("the server began with %q", line), err)
	}
	env.Setenv("HAUL_URL", address)
	return nil
}

func exitStatus(ts *testscript.TestScript, err error) string {
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return strconv.Itoa(exit.ExitCode())
	}
	ts.Check(err)
	return "0"
}

// status N COMMAND...: the command exits with status N.
func cmdStatus(ts *testscript.TestScript, _ bool, args []string) {
	if got := exitStatus(ts, ts.Exec(args[1], args[2:]...)); got != args[0] {
		ts.Fatalf("exit status %s, want %s", got, args[0])
	}
}

// await PATTERN COMMAND...: repeats the command until its output matches.
func cmdAwait(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile(args[0])
	for start := time.Now(); time.Since(start) < patience; time.Sleep(50 * time.Millisecond) {
		ts.Check(ts.Exec(args[1], args[2:]...))
		if pattern.MatchString(ts.ReadFile("stdout")) {
			return
		}
	}
	ts.Fatalf("no match for %s", pattern)
}

// noise FILE SIZE: writes bytes that look random.
func cmdNoise(ts *testscript.TestScript, _ bool, args []string) {
	size, err := units.ParseSize(args[1])
	ts.Check(err)
	content := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), content, 0o644))
}

// spawn FILE COMMAND...: runs a command with its output in a file. At the
// script's end, an interrupt must make it exit with status 0.
func cmdSpawn(ts *testscript.TestScript, _ bool, args []string) {
	out, err := os.Create(ts.MkAbs(args[0]))
	ts.Check(err)
	defer out.Close()
	cmd := command(ts, args[1:])
	cmd.Stdout, cmd.Stderr = out, out
	ts.Check(cmd.Start())
	ts.Defer(func() { ts.Check(errors.Join(cmd.Process.Signal(os.Interrupt), cmd.Wait())) })
}

// command returns a command with the script's folder and variables.
func command(ts *testscript.TestScript, args []string) *exec.Cmd {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir = ts.MkAbs(".")
	for _, name := range []string{
		"HOME", "XDG_CONFIG_HOME", "TERM", "GORACE", "GOCOVERDIR", "HAUL_URL", "HAUL_TOKEN",
		"AWS_EC2_METADATA_DISABLED", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_ENDPOINT_URL",
	} {
		cmd.Env = append(cmd.Env, name+"="+ts.Getenv(name))
	}
	return cmd
}

// awaitfile PATTERN FILE: waits until the file matches.
func cmdAwaitFile(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile(args[0])
	for start := time.Now(); !pattern.MatchString(ts.ReadFile(args[1])); time.Sleep(20 * time.Millisecond) {
		if time.Since(start) > patience {
			ts.Fatalf("no match for %s in %q", pattern, ts.ReadFile(args[1]))
		}
	}
}

// secure VARIABLE FILE: sets a variable to an address of the server with TLS, and writes its certificate.
func cmdSecure(ts *testscript.TestScript, _ bool, args []string) {
	target, err := url.Parse(ts.Getenv("HAUL_URL"))
	ts.Check(err)
	server := httptest.NewUnstartedServer(httputil.NewSingleHostReverseProxy(target))
	server.EnableHTTP2, server.TLS = true, &tls.Config{NextProtos: []string{"h2", "http/1.1"}}
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	ts.Defer(server.Close)
	ts.Setenv(args[0], server.URL)
	ts.Check(os.WriteFile(ts.MkAbs(args[1]), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600))
}

// field VARIABLE KEY [FILE]: sets a variable from the one JSON object in a file, or the last output.
func cmdField(ts *testscript.TestScript, _ bool, args []string) {
	var object map[string]any
	ts.Check(json.Unmarshal([]byte(ts.ReadFile(append(args, "stdout")[2])), &object))
	text, ok := object[args[1]].(string)
	if !ok {
		ts.Fatalf("no text at %q", args[1])
	}
	ts.Setenv(args[0], text)
}

// private FILE: only the owner can read the file.
func cmdPrivate(ts *testscript.TestScript, _ bool, args []string) {
	info, err := os.Stat(ts.MkAbs(args[0]))
	ts.Check(err)
	if info.Mode() != 0o600 {
		ts.Fatalf("the mode is %v", info.Mode())
	}
}

// hangup VARIABLE: sets a variable to the address of a server that drops every connection.
func cmdHangup(ts *testscript.TestScript, _ bool, args []string) {
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	ts.Defer(server.Close)
	ts.Setenv(args[0], server.URL)
}

// relay VARIABLE [OLD NEW]: sets a variable to a second address for the server, at
// which OLD in its answers reads NEW, of the same length.
func cmdRelay(ts *testscript.TestScript, _ bool, args []string) {
	target, err := url.Parse(ts.Getenv("HAUL_URL"))
	ts.Check(err)
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.ModifyResponse = func(r *http.Response) error {
		if conn, ok := r.Body.(io.ReadWriteCloser); ok && len(args) == 3 {
			r.Body = rewriter{conn, []byte(args[1]), []byte(args[2])}
		}
		return nil
	}
	server := httptest.NewServer(proxy)
	ts.Defer(server.Close)
	ts.Setenv(args[0], server.URL)
}

type rewriter struct {
	io.ReadWriteCloser
	from, to []byte
}

func (r rewriter) Read(p []byte) (int, error) {
	n, err := r.ReadWriteCloser.Read(p)
	copy(p, bytes.ReplaceAll(p[:n], r.from, r.to))
	return n, err
}
