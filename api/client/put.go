package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/internal/blockhash"
	"github.com/haul/haul/internal/names"
)

// smallFile is the most that is sent without being asked for, so that it takes one round trip.
const smallFile = 64 << 10

// PutOptions configure an upload. The zero value works.
type PutOptions struct {
	// Push sends a new upload with TX_PUSH. One that resumes is always pulled.
	Push bool
	// ExpiresIn is how long the server keeps the file once it is stored, rounded up to a second, or 0 for ever.
	ExpiresIn time.Duration
	// LimitRate is the most bytes to send each second, or 0 for no limit.
	LimitRate int64
	// Progress, if set, is called often, from any goroutine but never twice at once.
	// It must not block, nor call the Client.
	Progress func(Progress)
}

// lifetime returns ExpiresIn as a request holds it. A negative one stays so, for the server to refuse.
func (o PutOptions) lifetime() int64 {
	return int64(o.ExpiresIn/time.Second) + int64(cmp.Compare(o.ExpiresIn%time.Second, 0))
}

// PutFile stores the file at path as the newest version of name. If that version has
// the file's content and mtime already, nothing is stored. If the file has changed
// since an unfinished attempt, only the blocks that differ are sent again.
// A pipe or a device is sent as by [Client.Put].
func (c *Client) PutFile(ctx context.Context, path, name string, opts PutOptions) (Result, error) {
	ctx, release := c.bind(ctx)
	defer release()
	name, err := storedName(name)
	if err != nil {
		return Result{}, err
	}
	f, err := os.Open(path)
	if err != nil {
		return Result{}, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return Result{}, err
	}
	if info.IsDir() {
		return Result{}, fmt.Errorf("%s is a folder, not a file", path)
	}
	if !info.Mode().IsRegular() {
		return c.Put(ctx, f, name, opts)
	}
	u := &fileUpload{
		retrier: retrier{line: c.line}, meter: newMeter(opts.LimitRate, opts.Progress),
		source: source{File: f, info: info}, content: f, name: name, size: info.Size(), push: opts.Push,
		key: c.resumeKey(path, info), lifetime: opts.lifetime(),
	}
	if u.size <= smallFile {
		// Files of the kernel's claim a size that they do not have, so this goes by what it reads.
		data, err := io.ReadAll(io.LimitReader(f, smallFile+1))
		if err != nil {
			return Result{}, err
		}
		if _, err := u.source.checkQuickly(); err != nil {
			return Result{}, err
		}
		if int64(len(data)) != u.size {
			return c.Put(ctx, io.MultiReader(bytes.NewReader(data), f), name, opts)
		}
		u.content, u.digest = bytes.NewReader(data), blockhash.Sum(data, 0, u.size)
	}
	u.tree = blockhash.NewTree(u.size)
	if err := u.run(ctx, func(cn *conn) error { return u.attempt(ctx, cn) }); err != nil {
		if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
			if _, changed := u.source.checkQuickly(); changed != nil {
				err = changed
			}
		}
		return Result{}, err
	}
	u.meter.restart(u.size, u.size)
	u.result.Transferred = u.meter.transferred()
	return u.result, nil
}

func storedName(name string) (string, error) {
	if name == "" {
		return names.Anonymous, nil
	}
	return name, names.Check(name)
}

// A fileUpload is what lasts of a PutFile from one attempt to the next.
type fileUpload struct {
	retrier
	meter    *meter
	source   source
	content  io.ReaderAt
	name     string
	size     int64
	push     bool
	key      string
	lifetime int64

	tree     *blockhash.Tree
	digest   blockhash.Value // if known before sending
	transfer string
	repairs  int
	result   Result
}

func (u *fileUpload) attempt(ctx context.Context, cn *conn) error {
	flow := camp.Pull
	if u.push || u.size <= smallFile {
		flow = camp.Push
	}
	out, err := cn.session.Offer(u.name, u.size, flow)
	if err != nil {
		return err
	}
	defer out.Cancel(nil)
	tx := out.ID()
	var durable atomic.Int64
	defer cn.watch(tx, func(set ranges.Set) { durable.Store(set.Len()) })()
	put, err := cn.send(ctx, control.Request{
		Op: control.OpPut, Tx: &tx, Transfer: u.transfer, BLAKE3: u.digest.String(), Resize: true,
		Name: u.name, Size: &u.size, Key: u.key, ExpiresIn: u.lifetime, MTime: mtimeOf(u.source.info.ModTime()),
	})
	if err != nil {
		return err
	}
	if u.size <= smallFile {
		err = u.sendSmall(ctx, cn, out, put)
	} else {
		err = u.sendLarge(ctx, cn, out, put, flow)
	}
	u.reached(durable.Load())
	if control.CodeOf(err) == control.CodeDigestMismatch && u.transfer != "" && u.repairs < maxRepairs {
		return u.repair(ctx, cn)
	}
	return err
}

// mtimeOf leaves out a time that JSON cannot hold.
func mtimeOf(t time.Time) control.Time {
	if t = t.UTC(); t.Year() < 1 || t.Year() > 9999 {
		return control.Time{}
	}
	return control.Time{Time: t}
}

// sendSmall sends the bytes and the commit right behind the put.
func (u *fileUpload) sendSmall(ctx context.Context, cn *conn, out *camp.Outgoing, put *call) error {
	u.meter.restart(0, u.size)
	tx := out.ID()
	// If the server ends the transaction, the replies say why.
	_ = out.Send(ctx, u.reader(ctx, cn, func() error { return nil }), ranges.Set{})
	commit, sendErr := cn.send(ctx, control.Request{Op: control.OpCommit, Tx: &tx, BLAKE3: u.digest.String()})
	var answer control.PutResult
	err := put.wait(ctx, &answer)
	if err != nil {
		return err
	}
	u.result.Unchanged = answer.File != nil && u.transfer == ""
	u.transfer = answer.Transfer
	if sendErr != nil {
		return sendErr
	}
	u.result.File, err = commitResult(ctx, commit, out, u.digest.String())
	return err
}

var (
	errStored          = errors.New("the server has the file")
	errLikelyUnchanged = errors.New("the server's newest version has the file's size and mtime")
)

func (u *fileUpload) sendLarge(ctx context.Context, cn *conn, out *camp.Outgoing, put *call, flow camp.Flow) error {
	stopRehash := func() {}
	defer func() { stopRehash() }()
	// A pull starts without waiting for the answer, which comes before the first fetch.
	answered := sync.OnceValue(func() error {
		var answer control.PutResult
		if err := put.wait(ctx, &answer); err != nil {
			return err
		}
		present := answer.Missing.Gaps(ranges.Range{End: u.size})
		if err := u.accept(answer, present); err != nil {
			return err
		}
		u.reached(present.Len())
		u.meter.restart(present.Len(), u.size)
		if u.push = u.push && present.Empty(); flow == camp.Push && !u.push {
			return errAgain
		}
		stopRehash = rehash(ctx, u.tree, u.content, present)
		return nil
	})
	var err error
	if flow == camp.Push {
		err = answered()
	}
	if err == nil {
		err = out.Send(ctx, u.reader(ctx, cn, answered), ranges.Set{})
		u.push = false
	}
	if errors.Is(err, camp.ErrCanceled) { // the server needs nothing more
		err = nil
	}
	if answerErr := answered(); answerErr != nil {
		err = answerErr
	}

	switch {
	case errors.Is(err, errLikelyUnchanged):
		out.Cancel(nil)
		return u.offerDigest(ctx, cn)
	case errors.Is(err, errStored):
		return u.confirm(ctx)
	case err != nil:
		return err
	}
	stopRehash()
	return u.commit(ctx, cn, out)
}

// accept takes in the answer to a put, and returns an error if no bytes are to follow.
func (u *fileUpload) accept(answer control.PutResult, present ranges.Set) error {
	if answer.File != nil {
		u.result.File, u.result.Unchanged = *answer.File, u.transfer == ""
		return errStored
	}
	u.transfer = answer.Transfer
	if p := answer.Previous; p != nil && !u.digest.Known() && present.Empty() && p.Size == u.size && p.MTime.Equal(u.source.info.ModTime()) {
		return errLikelyUnchanged
	}
	return nil
}

// offerDigest hashes the file, so that the next put can ask whether the server has it already.
func (u *fileUpload) offerDigest(ctx context.Context, cn *conn) (err error) {
	unused := u.transfer
	u.transfer = ""
	if err := cn.ask(ctx, control.Request{Op: control.OpAbort, Transfer: unused}, nil); err != nil {
		return err
	}
	if u.digest, err = u.checkedDigest(ctx); err != nil {
		return err
	}
	return errAgain
}

func (u *fileUpload) checkedDigest(ctx context.Context) (blockhash.Value, error) {
	digest, err := u.tree.Digest(ctx, u.content)
	if err != nil {
		return digest, err
	}
	return digest, u.source.check(ctx, digest)
}

// confirm checks that the file which the server says it has is this one.
func (u *fileUpload) confirm(ctx context.Context) error {
	digest, err := u.tree.Digest(ctx, u.content)
	if err != nil {
		return err
	} else if digest.String() != u.result.File.BLAKE3 {
		return control.Errorf(control.CodeSuperseded, "another upload finished this transfer with other content; run this one again")
	}
	return checkFile(u.result.File)
}

func (u *fileUpload) commit(ctx context.Context, cn *conn, out *camp.Outgoing) error {
	digest, err := u.checkedDigest(ctx)
	if err != nil {
		return err
	}
	commit, err := cn.send(ctx, control.Request{Op: control.OpCommit, Transfer: u.transfer, BLAKE3: digest.String()})
	if err != nil {
		return err
	}
	u.result.File, err = commitResult(ctx, commit, out, digest.String())
	return err
}

// commitResult waits for the answer to a commit that followed the transaction out.
func commitResult(ctx context.Context, commit *call, out *camp.Outgoing, digest string) (control.File, error) {
	var result control.FileResult
	err := commit.wait(ctx, &result)
	if err == nil {
		return result.File, checkStored(result.File, digest)
	}
	if code := control.CodeOf(err); code == control.CodeIncomplete || code == control.CodeDigestMismatch {
		// If the last chunks were refused, that is the cause.
		if refusal := out.Wait(ctx); refusal != nil && !errors.Is(refusal, camp.ErrCanceled) {
			return result.File, refusal
		}
	}
	if control.CodeOf(err) == control.CodeIncomplete {
		err = transient{errors.New("the server lost bytes that it had received")} // the next put says which
	}
	return result.File, err
}

// repair discards the blocks that the server has from an earlier state of the file.
func (u *fileUpload) repair(ctx context.Context, cn *conn) error {
	stale, err := cn.differing(ctx, Ref{Transfer: u.transfer}, u.content, u.size, u.tree)
	if err != nil {
		return err
	}
	if err := cn.ask(ctx, control.Request{Op: control.OpDiscard, Transfer: u.transfer, Ranges: stale}, nil); err != nil {
		return err
	}
	u.repairs++
	u.best = 0
	return errAgain
}

type readerAtFunc func(p []byte, offset int64) (int, error)

func (f readerAtFunc) ReadAt(p []byte, offset int64) (int, error) { return f(p, offset) }

// reader returns the content for one transaction, which hashes, paces and counts
// what is read. It reads nothing before ready has returned nil.
func (u *fileUpload) reader(ctx context.Context, cn *conn, ready func() error) io.ReaderAt {
	feed, checked := u.tree.NewFeed(), time.Now()
	return readerAtFunc(func(p []byte, offset int64) (int, error) {
		if err := errors.Join(ready(), u.meter.pace(ctx, cn, len(p))); err != nil {
			return 0, err
		}
		if u.size > smallFile && time.Since(checked) > time.Second {
			if _, err := u.source.checkQuickly(); err != nil {
				return 0, err
			}
			checked = time.Now()
		}
		n, err := u.content.ReadAt(p, offset)
		if n < len(p) {
			return 0, err
		}
		feed.Add(p, offset)
		u.meter.moved(n)
		return n, nil
	})
}
