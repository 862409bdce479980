// Package units reads sizes, rates and durations as people type them, and writes
// them for people to read.
package units

import (
	"fmt"
	"math/big"
	"strconv"
	"strings"
	"unicode"
)

// maxText bounds what is parsed, so that the exact arithmetic stays cheap.
const maxText = 100

// prefixes lists the multiples in ascending order, from the first power.
const prefixes = "KMGTPE"

// ParseSize reads a number of bytes: "4096", "10G", "1.5 GiB" or "500 MB", in any
// letter case. G and GiB count in 1024s, GB in 1000s. A fraction of a byte is
// dropped, but an amount above zero never becomes zero, which often means no limit.
func ParseSize(text string) (int64, error) {
	amount, unit := splitAmount(text)
	scale := byteScale(unit)
	if amount == nil || scale == nil {
		return 0, fmt.Errorf("%.40q is not a size; write one like 4096, 500M or 1.5 GiB", text)
	}
	return wholeBytes(text, amount.Mul(amount, scale))
}

// ParseRate reads bytes per second: a size with or without "/s", or bits as in
// "100 Mbit/s" and "100Mbps", which count in 1000s.
func ParseRate(text string) (int64, error) {
	amount, unit := splitAmount(text)
	scale := rateScale(unit)
	if amount == nil || scale == nil {
		return 0, fmt.Errorf("%.40q is not a rate; write one like 20M, 1.5 MiB/s or 100 Mbit/s", text)
	}
	return wholeBytes(text, amount.Mul(amount, scale))
}

// splitAmount returns the decimal number that starts text, or nil, and the rest.
func splitAmount(text string) (*big.Rat, string) {
	text = strings.TrimSpace(text)
	rest := strings.TrimLeft(text, "0123456789.")
	if len(text) > maxText {
		return nil, rest
	}
	amount, _ := new(big.Rat).SetString(text[:len(text)-len(rest)])
	return amount, strings.TrimLeftFunc(rest, unicode.IsSpace)
}

// byteScale returns the bytes in one unit, or nil if there is no such unit.
func byteScale(unit string) *big.Rat {
	unit = strings.ToUpper(unit)
	switch unit {
	case "", "B", "BYTE", "BYTES":
		return big.NewRat(1, 1)
	}
	power := strings.IndexByte(prefixes, unit[0]) + 1
	base := map[string]int64{"": 1024, "I": 1024, "IB": 1024, "B": 1000}[unit[1:]]
	if power == 0 || base == 0 {
		return nil
	}
	scale := int64(1)
	for range power {
		scale *= base
	}
	return big.NewRat(scale, 1)
}

func rateScale(unit string) *big.Rat {
	if prefix, ok := strings.CutSuffix(unit, "Bps"); ok {
		return byteScale(prefix + "B")
	}
	unit = strings.TrimSuffix(strings.ToLower(unit), "/s")
	for _, bits := range []string{"bit", "bits", "bps"} {
		if prefix, ok := strings.CutSuffix(unit, bits); ok {
			if scale := byteScale(prefix + "B"); scale != nil {
				return scale.Quo(scale, big.NewRat(8, 1))
			}
		}
	}
	return byteScale(unit)
}

func wholeBytes(text string, amount *big.Rat) (int64, error) {
	n := new(big.Int).Quo(amount.Num(), amount.Denom())
	if !n.IsInt64() {
		return 0, fmt.Errorf("%.40q is too large; stay under 8 EiB", text)
	}
	if n.Sign() == 0 && amount.Sign() > 0 {
		return 0, fmt.Errorf("%.40q is less than one byte; add a unit, such as M", text)
	}
	return n.Int64(), nil
}

// FormatSize writes n bytes with at most one decimal: "512 B", "1.5 MiB", "10 GiB".
func FormatSize(n int64) string {
	if n < 1024 {
		return strconv.FormatInt(n, 10) + " B"
	}
	amount, power := float64(n)/1024, 0
	for ; amount >= 1023.95; power++ {
		amount /= 1024
	}
	digits := strings.TrimSuffix(strconv.FormatFloat(amount, 'f', 1, 64), ".0")
	return digits + " " + prefixes[power:power+1] + "iB"
}

// FormatRate writes bytes per second: "1.5 MiB/s".
func FormatRate(n int64) string { return FormatSize(n) + "/s" }
