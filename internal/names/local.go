package names

import (
	"fmt"
	"hash/crc32"
	"path"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// maxLocal is the longest file name, in bytes, that fits on all common file systems.
const maxLocal = 255

// FromLocal returns the UTF-8 spelling of a name from a client's disk. Bytes that
// are not UTF-8 are read as Latin-1, with the printable additions of Windows-1252.
// The note, for the user, is empty unless the name had to change.
func FromLocal(local string) (name, note string) {
	if utf8.ValidString(local) {
		return local, ""
	}
	var text strings.Builder
	for rest := local; rest != ""; {
		c, n := utf8.DecodeRuneInString(rest)
		if c == utf8.RuneError && n == 1 {
			c = charmap.Windows1252.DecodeByte(rest[0])
		}
		text.WriteRune(c)
		rest = rest[n:]
	}
	name = text.String()
	return name, fmt.Sprintf("the name %q is not UTF-8; reading it as Latin-1 gives %q", local, name)
}

// ToLocal returns the file name under which to save the last part of a stored name
// on the operating system goos. The result never holds a path separator. The note,
// for the user, is empty unless that part had to change. A name that fails [Check]
// is refused, since it may come from a server that is not trusted.
func ToLocal(name, goos string) (local, note string, err error) {
	if err := Check(name); err != nil {
		return "", "", err
	}
	part := path.Base(name)
	local = part
	var reasons []string
	if goos == "windows" {
		if local = forWindows(part); local != part {
			reasons = append(reasons, "is not allowed on Windows")
		}
	}
	if len(local) > maxLocal {
		local = shorten(local, part)
		reasons = append(reasons, fmt.Sprintf("is longer than the %d bytes that a disk allows", maxLocal))
	}
	if local != part {
		note = fmt.Sprintf("the name %.80q %s; saving it as %q", part, strings.Join(reasons, " and "), local)
	}
	return local, note, nil
}

func forWindows(part string) string {
	part = strings.Map(func(c rune) rune {
		if strings.ContainsRune(`<>:"\|?*`, c) {
			return '_'
		}
		return c
	}, part)
	// Windows drops these in silence, which would land on another file's name.
	kept := strings.TrimRight(part, ". ")
	part = kept + strings.Repeat("_", len(part)-len(kept))
	if isWindowsDevice(part) {
		return "_" + part
	}
	return part
}

// isWindowsDevice reports whether part opens a device, which no extension prevents.
func isWindowsDevice(part string) bool {
	stem, _, _ := strings.Cut(strings.ToUpper(part), ".")
	stem = strings.TrimRight(stem, " ")
	switch stem {
	case "CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$":
		return true
	}
	if !strings.HasPrefix(stem, "COM") && !strings.HasPrefix(stem, "LPT") {
		return false
	}
	return utf8.RuneCountInString(stem[3:]) == 1 && strings.ContainsAny(stem[3:], "0123456789¹²³")
}

// shorten cuts local to maxLocal bytes. It keeps the extension, and adds a checksum
// of the original so that names with one long beginning stay apart.
func shorten(local, original string) string {
	const maxExtension = 16
	tail := fmt.Sprintf("~%08x", crc32.ChecksumIEEE([]byte(original)))
	if extension := path.Ext(local); len(extension) <= maxExtension {
		tail += extension
	}
	cut := maxLocal - len(tail)
	for !utf8.RuneStart(local[cut]) {
		cut--
	}
	return local[:cut] + tail
}
