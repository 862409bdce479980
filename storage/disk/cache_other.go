//go:build !linux

package disk

import (
	"os"

	"github.com/haul/haul/api/ranges"
)

func evict(*os.File, ranges.Range) {}
