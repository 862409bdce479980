//go:build soak && linux

package e2e

import "testing"

func TestSoakGoSourceTree(t *testing.T) {
	assertFolderRoundTrip(t, startSoakServer(t), goSource(t, "."), soakPatience)
}
