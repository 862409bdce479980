package cdc

import (
	"bytes"
	"testing"
)

func FuzzUnpack(f *testing.F) {
	f.Add(Piece{Length: 4096, Fingerprint: 1 << 63}.Append(nil))
	f.Add([]byte("cut short"))
	f.Fuzz(func(t *testing.T, list []byte) {
		pieces, err := Unpack(list)
		var again []byte
		for _, p := range pieces {
			again = p.Append(again)
		}
		if (err == nil) != (len(list)%12 == 0) || err == nil && !bytes.Equal(again, list) {
			t.Fatalf("%x comes back as %x, %v", list, again, err)
		}
	})
}
