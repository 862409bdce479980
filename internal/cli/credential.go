package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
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
	unmarked := unicode.UTF8
	if len(raw) > 1 && raw[0] == 0 {
		unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	} else if len(raw) > 1 && raw[1] == 0 {
		unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	text, _, err := transform.String(unicode.BOMOverride(unmarked.NewDecoder()), string(raw))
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
