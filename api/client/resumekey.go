package client

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/haul/haul/internal/durable"
)

// resumeKey returns what tells this machine's transfers of path from all others,
// without showing the server the path. Source describes the file, for an upload.
//
// All holders of a link have the same credential, so there the key is also what
// keeps them out of each other's transfers, and must be beyond guessing.
func (c *Client) resumeKey(path string, source fs.FileInfo) string {
	if abs, err := filepath.Abs(path); err == nil {
		path = abs
	}
	host, _ := os.Hostname() // without it, a clash still costs only time
	text := host + "\x00" + path
	if c.held.Secret != "" {
		text += "\x00" + c.held.Secret + "\x00" + machineID()
		if source != nil {
			text += fmt.Sprint("\x00", source.ModTime().UnixNano())
		}
	}
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:16])
}

// machineID returns a random text that lasts from run to run: the system's, or else one
// in the user's cache folder. If neither can be had, it lasts only as long as the process.
var machineID = sync.OnceValue(func() string {
	if id := readID("/etc/machine-id"); id != "" {
		return id
	}
	fresh := rand.Text()
	dir, err := os.UserCacheDir()
	if err != nil {
		return fresh
	}
	path := filepath.Join(dir, "haul", "machine-id")
	if id := readID(path); id != "" {
		return id
	}
	if durable.MkdirAll(filepath.Dir(path), 0o700) == nil {
		_ = durable.WriteFile(path, []byte(fresh+"\n"), 0o600) // without it, the next run starts over
	}
	return fresh
})

// readID returns "" for a file that is missing, or that holds a placeholder as in system images.
func readID(path string) string {
	text, _ := os.ReadFile(path)
	if text = bytes.TrimSpace(text); len(text) < 20 {
		return ""
	}
	return string(text)
}
