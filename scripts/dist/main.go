// Dist builds Haul's release archives and their checksums. Run it through make dist,
// from the repository's root. Arguments after the flags go to go build.
package main

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
)

var documents = []string{"LICENSE", "README.md"}

func main() {
	out := flag.String("out", "dist", "the folder to write to")
	version := flag.String("version", "devel", "the version in the archives' names")
	flag.Parse()
	if err := run(*out, *version, flag.Args()); err != nil {
		fmt.Fprintln(os.Stderr, "dist:", err)
		os.Exit(1)
	}
}

func run(out, version string, buildFlags []string) error {
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	var sums []byte
	for _, goos := range []string{"darwin", "linux", "windows"} {
		for _, goarch := range []string{"amd64", "arm64"} {
			name, archive, err := release(version, goos, goarch, buildFlags)
			if err != nil {
				return fmt.Errorf("%s/%s: %w", goos, goarch, err)
			}
			path := filepath.Join(out, name)
			if err := os.WriteFile(path, archive, 0o644); err != nil {
				return err
			}
			fmt.Println(path)
			sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(archive), name)
		}
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), sums, 0o644)
}

// release returns the file name and content of one platform's archive.
func release(version, goos, goarch string, buildFlags []string) (string, []byte, error) {
	program, extension, pack := "haul", ".tar.gz", packTar
	if goos == "windows" {
		program, extension, pack = "haul.exe", ".zip", packZip
	}
	binary, err := build(goos, goarch, buildFlags)
	if err != nil {
		return "", nil, err
	}
	folder := fmt.Sprintf("haul_%s_%s_%s", version, goos, goarch)
	members := []member{{folder + "/" + program, 0o755, binary}}
	for _, name := range documents {
		text, err := os.ReadFile(name)
		if err != nil {
			return "", nil, err
		}
		members = append(members, member{folder + "/" + name, 0o644, text})
	}
	archive, err := pack(members)
	return folder + extension, archive, err
}

func build(goos, goarch string, flags []string) ([]byte, error) {
	dir, err := os.MkdirTemp("", "haul-dist-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	binary := filepath.Join(dir, "haul")
	cmd := exec.Command("go", slices.Concat([]string{"build", "-o", binary}, flags, []string{"./cmd/haul"})...)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+goos, "GOARCH="+goarch)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	if err := cmd.Run(); err != nil {
		return nil, fmt.Errorf("go build: %w", err)
	}
	return os.ReadFile(binary)
}
