package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"golang.org/x/term"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/haul/haul/internal/units"
)

// maxTokenText is the limit on a token with whatever surrounds it, in bytes.
const maxTokenText = 4096

// A credential is a token and, for messages, where it came from.
type credential struct {
	token, source string
}

// givenCredential returns the token of --token-file or HAUL_TOKEN, if either is set.
func (a *app) givenCredential(ctx context.Context) (credential, error) {
	switch text := os.Getenv("HAUL_TOKEN"); {
	case a.tokenFile == "-":
		return stdinCredential(ctx)
	case a.tokenFile != "":
		return readCredential(ctx, a.tokenFile, func() (string, error) {
			f, err := os.Open(a.tokenFile)
			if err != nil {
				return "", errors.Unwrap(err)
			}
			defer f.Close()
			return readToken(f)
		})
	case text != "":
		return readCredential(ctx, "HAUL_TOKEN", func() (string, error) { return readToken(strings.NewReader(text)) })
	}
	return credential{}, nil
}

func readCredential(ctx context.Context, source string, read func() (string, error)) (credential, error) {
	token, err := interruptibly(ctx, read)
	if err != nil && ctx.Err() == nil {
		err = withHint(fmt.Errorf("read the token from %s: %w", source, err), "give the token alone, on one line")
	}
	return credential{token, source}, err
}

var headerPrefix = regexp.MustCompile(`(?i)^(authorization:\s*)?bearer(\s+|$)`)

// readToken reads one token as people save or paste it: in UTF-8 or UTF-16, with a
// byte order mark, line ends or the start of an Authorization header around it.
// Its errors never quote what it read.
func readToken(r io.Reader) (string, error) {
	raw, err := io.ReadAll(io.LimitReader(r, maxTokenText+1))
	if err != nil {
		return "", err
	}
	if len(raw) > maxTokenText {
		return "", errors.New("it is over 4,096 bytes long, too long for a token")
	}
	text, err := decodeText(raw)
	token := headerPrefix.ReplaceAllString(strings.TrimSpace(text), "")
	switch {
	case err == nil && token == "":
		return "", errors.New("it is empty")
	case strings.ContainsAny(token, "\r\n"):
		return "", errors.New("it has more than one line")
	case err != nil || strings.ContainsFunc(token, func(c rune) bool { return c <= ' ' || c > '~' }):
		return "", errors.New("a token holds only ASCII letters, digits and punctuation, without spaces")
	}
	return token, nil
}

// decodeText reads UTF-8 or UTF-16, with or without a byte order mark.
func decodeText(raw []byte) (string, error) {
	unmarked := encoding.Nop
	if len(raw) > 1 && raw[0] == 0 {
		unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	} else if len(raw) > 1 && raw[1] == 0 {
		unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	text, _, err := transform.String(unicode.BOMOverride(unmarked.NewDecoder()), string(raw))
	return text, err
}

// readText reads a text file of at most limit bytes, or standard input for "-".
func readText(path string, limit int64) (text string, err error) {
	f := os.Stdin
	if path != "-" {
		if f, err = os.Open(path); err != nil {
			return "", errors.Unwrap(err)
		}
		defer f.Close()
	}
	raw, err := io.ReadAll(io.LimitReader(f, limit+1))
	if err != nil {
		return "", err
	} else if int64(len(raw)) > limit {
		return "", fmt.Errorf("it is over %s long", units.FormatSize(limit))
	}
	return decodeText(raw)
}

// promptHidden reads a line from a terminal without showing it.
func promptHidden(ctx context.Context, terminal *os.File, what string) (string, error) {
	fd := int(terminal.Fd())
	state, err := term.GetState(fd)
	if err != nil {
		return "", err
	}
	fmt.Fprint(os.Stderr, what+" (not shown): ")
	defer func() {
		// An interrupted ReadPassword never gets to turn the echo back on.
		_ = term.Restore(fd, state)
		fmt.Fprintln(os.Stderr)
	}()
	return interruptibly(ctx, func() (string, error) {
		typed, err := term.ReadPassword(fd)
		return string(typed), err
	})
}
