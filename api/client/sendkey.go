package client

import (
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"
)

// A sendKey is the secret from which a live send's code follows. That of a file is kept in the user's
// cache folder until the send has ended, so that sending again after a crash gives the same code.
type sendKey struct {
	text string
	// inherited says that an earlier run made it.
	inherited bool
	file      *os.File // locked; nil if the key is not kept
}

// keptKey returns the key for sending path. It is one for this run alone if there is
// no cache folder, or if another process is sending the same path.
func (c *Client) keptKey(path string) *sendKey {
	k := &sendKey{text: rand.Text()}
	dir, err := os.UserCacheDir()
	if dir = filepath.Join(dir, "haul", "sends"); err != nil || os.MkdirAll(dir, 0o700) != nil {
		return k
	}
	name := fmt.Sprintf("%.16x", sha256.Sum256([]byte(c.URL()+"\x00"+c.resumeKey(path, nil))))
	f, err := os.OpenFile(filepath.Join(dir, name), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return k
	} else if !tryLock(f) {
		_ = f.Close()
		return k
	}
	k.file = f
	var kept string
	var expires int64
	if _, err := fmt.Fscan(io.LimitReader(f, 1024), &kept, &expires); err == nil && len(kept) == len(k.text) && time.Now().Unix() < expires {
		k.text, k.inherited = kept, true
	}
	return k
}

// keepFor lets a later run have the key for so long.
func (k *sendKey) keepFor(lifetime time.Duration) {
	if k.file != nil { // if this fails, that run gets a new code
		_, _ = k.file.WriteAt(fmt.Appendf(nil, "%s %20d\n", k.text, time.Now().Add(lifetime).Unix()), 0)
	}
}

// renew replaces an inherited key whose code has ended.
func (k *sendKey) renew() { k.text, k.inherited = rand.Text(), false }

// forget sees to it that the next run gets a new code.
func (k *sendKey) forget() {
	if k.file != nil {
		_ = k.file.Truncate(0) // some systems remove no file that is open
		_ = os.Remove(k.file.Name())
	}
}

func (k *sendKey) close() {
	if k.file != nil {
		_ = k.file.Close()
	}
}
