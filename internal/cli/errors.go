package cli

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/spf13/cobra"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/durable"
)

// errReaderLeft says that the program reading the output has seen enough. That needs no message.
var errReaderLeft = errors.New("the output was closed")

// A usageError is a mistake in the command line itself.
type usageError struct{ error }

// usageErrorf returns an error that makes the program exit with status 2.
func usageErrorf(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

func isUsageError(err error) bool {
	_, ok := errors.AsType[usageError](err)
	return ok
}

// A hintedError carries advice that only the place of the failure could give.
type hintedError struct {
	error
	hint string
}

func (e hintedError) Unwrap() error { return e.error }

func withHint(err error, format string, args ...any) error {
	return hintedError{err, fmt.Sprintf(format, args...)}
}

// withTransferHint says what running a broken transfer again will do, unless there
// is better advice.
func withTransferHint(err error, resumable bool) error {
	switch {
	case hintFor(err) != "" || control.CodeOf(err) != "":
		return err
	case resumable:
		return withHint(err, "run the same command again to resume")
	}
	return withHint(err, "a stream cannot be resumed; run the command again to start it over")
}

var codeHints = map[string]string{
	control.CodeInvalidName:      "a name is up to 1,024 bytes of text, such as photos/2026/a.jpg; put takes another with --name",
	control.CodeInvalidRange:     "haul stat shows the file's size; --range counts from 0 and includes its end",
	control.CodeForbidden:        "ask the server's operator for a token that allows this",
	control.CodeNotFound:         "haul ls lists the files, and haul transfers the unfinished transfers",
	control.CodeDigestMismatch:   "run the same command again; only the blocks that differ are sent",
	control.CodeSuperseded:       "the same transfer is running elsewhere; let that one finish",
	control.CodeTooLarge:         "send a smaller file, or ask the server's operator to raise the limit",
	control.CodeLimitExceeded:    "try again later, or drop what haul transfers lists with haul transfers abort",
	control.CodeNoSpace:          "free some space on the server, then run the same command again",
	control.CodeDamaged:          "put the file again from a good copy (--whole forces that), and tell the server's operator",
	control.CodeUnavailable:      "run the same command again once the server is back; its log gives the cause",
	control.CodeQuotaExceeded:    "remove files, abort what haul transfers lists, or ask the server's operator for a larger quota",
	control.CodePasswordRequired: "give the link's password with --password-file, HAUL_PASSWORD or --password, or run this on a terminal",
	control.CodeExpired:          "ask whoever gave you the link for a new one",
	control.CodeUsedUp:           "ask whoever gave you the link for a new one; a download that you began resumes with the same -o",
	control.CodeUnknownOp:        "the server is older than this program; upgrade it",
}

// holderHints replace the advice that is of no use to someone who has only a link.
var holderHints = map[string]string{
	control.CodeUnauthorized:  "check that the link is whole, or ask whoever gave it to you for a new one",
	control.CodeForbidden:     "a share link only gives files, with haul get, and a drop link only takes them, with haul put",
	control.CodeNotFound:      "check that the link is whole; the file may also have been removed",
	control.CodeQuotaExceeded: "ask whoever gave you the link for one with more room",
	control.CodeLimitExceeded: "wait a few minutes, then try again",
}

func hintFor(err error) string {
	if hinted, ok := errors.AsType[hintedError](err); ok {
		return hinted.hint
	}
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return "if the server's certificate is from a private authority, name that one's with --ca-file or HAUL_CA_FILE"
	}
	switch {
	case errors.Is(err, client.ErrUnanswered):
		return "look for it with haul link ls or haul token ls, and revoke it if it is there; then run the command again"
	case errors.Is(err, client.ErrUnreachable):
		return "start a server with haul serve, or name yours with --url, HAUL_URL or haul login"
	case errors.Is(err, client.ErrSourceChanged):
		return "wait until nothing writes to the file, then run the same command again"
	case durable.IsFull(err):
		return "free some space on this disk, then run the same command again"
	case errors.Is(err, fs.ErrPermission):
		return "check the permissions of the file and of its folder"
	case errors.Is(err, fs.ErrNotExist):
		return "check the path's spelling, and that its folder exists"
	}
	return codeHints[control.CodeOf(err)]
}

// report prints an error's cause and, on a second line, what to do about it.
func (c *console) report(err error) {
	cause := strings.ReplaceAll(err.Error(), "\n", "; ")
	if errors.Is(err, context.Canceled) {
		cause = "interrupted"
	} else if code := control.CodeOf(err); code != "" {
		cause += " (" + code + ")"
	}
	c.warn("%s", cause)
	hint := hintFor(err)
	if forHolder, ok := holderHints[control.CodeOf(err)]; ok && c.byLink {
		hint = forHolder
	} else if c.byLink && errors.Is(err, client.ErrUnreachable) {
		hint = "check the link and your network, or try again later"
	}
	if hint != "" {
		c.message("hint: " + hint)
	}
}

func (c *console) reportUsage(cmd *cobra.Command, err error) {
	// Cobra spreads its suggestions for a mistyped command over several lines.
	cause, suggestions, _ := strings.Cut(err.Error(), "\n\nDid you mean this?")
	hint := "see " + cmd.CommandPath() + " --help"
	if suggestions != "" {
		hint = "did you mean " + strings.Join(strings.Fields(suggestions), " or ") + "?"
	} else if strings.HasPrefix(cause, "unknown shorthand flag") {
		hint += "; a name that starts with a dash goes after --"
	}
	c.warn("%s", cause)
	c.message("hint: " + hint)
}

// forEach calls do for each item and goes on after a failure, as cp and rm do,
// unless that failure would only repeat. It reports every error but the one it returns.
func forEach[T any](ctx context.Context, c *console, items []T, do func(T) error) error {
	failed := 0
	for _, item := range items {
		err := do(item)
		if err == nil {
			continue
		}
		code := control.CodeOf(err)
		if len(items) == 1 || ctx.Err() != nil || errors.Is(err, client.ErrUnreachable) || errors.Is(err, client.ErrGaveUp) ||
			code == control.CodeUnauthorized || code == control.CodeExpired || code == control.CodeUnavailable {
			return err
		}
		c.report(err)
		failed++
	}
	if failed > 0 {
		return fmt.Errorf("%d of %d failed", failed, len(items))
	}
	return nil
}

// interruptibly runs a read that cannot be canceled, and abandons it when ctx ends.
func interruptibly(ctx context.Context, read func() (string, error)) (string, error) {
	var text string
	done := make(chan error, 1)
	go func() {
		var err error
		text, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return text, err
	case <-ctx.Done():
		return "", ctx.Err()
	}
}
