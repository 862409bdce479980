package catalog

import (
	"crypto/rand"
	"os"
)

// ballastSize holds a full write-ahead log.
const ballastSize = 4 << 20

// A ballast is a file that only takes up room. When the disk is full, deleting it lets the
// catalog go on, so that downloads continue and files can be removed to make more.
type ballast string

func ballastOf(catalogPath string) ballast { return ballast(catalogPath + "-ballast") }

func (b ballast) drop() { _ = os.Remove(string(b)) } // it may be gone already

// KeepBallast lays the ballast in, unless it is there or the disk has no room for it.
func (c *Catalog) KeepBallast() {
	if c.Shared() {
		return
	}
	path := string(c.ballast)
	if info, err := os.Stat(path); err == nil && info.Size() == ballastSize {
		return
	}
	filling := make([]byte, ballastSize)
	_, _ = rand.Read(filling) // never fails; zeros would take no room where the disk compresses
	if os.WriteFile(path, filling, 0o600) != nil {
		c.ballast.drop()
	}
}
