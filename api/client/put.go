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

// smallFile is the most that is read whole, and hashed before it is offered.
const smallFile = control.MaxStore

// PutOptions configure an upload. The zero value works.
type PutOptions struct {
	// Push sends a new file whole with TX_PUSH, which for one of up to 64 KiB takes a
	// single round trip. One that resumes is always pulled.
	Push bool
	// Base is the stored file to build on, instead of the name's newest version. Only the pieces
	// that it lacks are sent. If it cannot be used, everything is, and [Result.Base] is nil.
	Base Ref
	// Whole builds on nothing, and stores the content anew even if the server seems to have it.
	Whole bool
	// Keep, unless 0, has the commit remove all but this many of the name's newest versions.
	// That needs the delete scope.
	Keep int
	// Connections is how many a file is spread over, up to [MaxConnections]. A stream takes one.
	Connections int
	// ExpiresIn is how long the server keeps the file once it is stored, rounded up to a second, or 0 for ever.
	ExpiresIn time.Duration
	// LimitRate is the most bytes to send each second, or 0 for no limit.
	LimitRate int64
	// SharedLimit, if set, takes the place of LimitRate, for transfers that are limited together.
	SharedLimit *Limit
	// Progress, if set, is called often, from any goroutine but never twice at once.
	// It must not block, nor call the Client.
	Progress func(Progress)
}

// lifetime returns ExpiresIn as a request holds it. A negative one stays so, for the server to refuse.
func (o PutOptions) lifetime() int64 {
	return int64(o.ExpiresIn/time.Second) + int64(cmp.Compare(o.ExpiresIn%time.Second, 0))
}

// request returns the put of a new upload.
func (o PutOptions) request(name string, size int64) control.Request {
	return control.Request{Op: control.OpPut, Name: name, Size: &size, ExpiresIn: o.lifetime(), Keep: int64(o.Keep)}
}

// PutFile stores the file at path as the newest version of name, with its mtime and executable bit.
// It sends only the pieces that the version before lacks, and if that has the same content, nothing.
// If the file has changed
// since an unfinished attempt, only the blocks that differ are sent again.
// A pipe or a device is sent as by [Client.Put].
func (c *Client) PutFile(ctx context.Context, path, name string, opts PutOptions) (Result, error) {
	ctx, release := c.bind(ctx)
	defer release()
	name, err := storedName(name)
	if err = cmp.Or(err, opts.Base.check()); err != nil {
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
		retrier: retrier{line: c.line}, meter: newMeter(opts.LimitRate, opts.SharedLimit, opts.Progress),
		source: source{File: f, info: info}, content: f, name: name, size: info.Size(), push: opts.Push,
		opts: opts,
	}
	if u.plan.bundle, err = c.newBundle(opts.Connections); err != nil {
		return Result{}, err
	}
	defer u.plan.bundle.close()
	if u.size <= smallFile {
		// Files of the kernel's claim a size that they do not have, so this goes by what it reads.
		data, err := readSmall(f, u.size)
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
	u.result.Transferred, u.result.Base = u.meter.transferred(), u.plan.base.used()
	return u.result, nil
}

// readSmall reads a file that claims to have size bytes, and one more if it has that.
func readSmall(f *os.File, size int64) ([]byte, error) {
	data := make([]byte, size+1)
	n, err := io.ReadFull(f, data)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = nil
	}
	return data[:n], err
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
	meter   *meter
	source  source
	content io.ReaderAt
	name    string
	size    int64
	push    bool
	opts    PutOptions

	tree     *blockhash.Tree
	digest   blockhash.Value // if known before sending
	transfer string
	previous *control.File // the name's newest version, if it may have the file's content
	offered  bool          // a store was sent
	planned  bool
	plan     plan
	repairs  int
	result   Result
}

func (u *fileUpload) attempt(ctx context.Context, cn *conn) error {
	if u.planned && u.plan.pending(u.size) {
		return u.sendStretch(ctx, cn)
	}
	if u.mayStore() {
		return u.store(ctx, cn)
	}
	flow, eager := camp.Pull, u.isEager()
	if u.push || eager {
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
	req := u.request(tx)
	req.Transfer, req.Key, req.Resize = u.transfer, u.line.client.resumeKey(u.source.Name(), u.source.info), true
	put, err := cn.send(ctx, req)
	if err != nil {
		return err
	}
	if eager {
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

// isEager reports whether the bytes follow the request without waiting for its answer.
func (u *fileUpload) isEager() bool { return u.size == 0 || u.push && u.size <= smallFile }

// request returns what a put and a store both say of the file.
func (u *fileUpload) request(tx uint32) control.Request {
	req := u.opts.request(u.name, u.size)
	req.Tx = &tx
	req.MTime, req.Executable = mtimeOf(u.source.info.ModTime()), u.source.info.Mode()&0o100 != 0
	if !u.opts.Whole {
		req.BLAKE3 = u.digest.String()
	}
	return req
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
	errStored    = errors.New("the server has the file")
	errNeedsPlan = errors.New("there may be a better way than to send it all on this connection")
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
	case errors.Is(err, errNeedsPlan):
		out.Cancel(nil)
		return u.makePlan(ctx, cn)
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
	if u.planned || u.size <= smallFile || answer.Missing.Empty() {
		return nil
	}
	if !u.push {
		u.plan.base = u.opts.chooseBase(answer.Previous, u.size)
	}
	if p := answer.Previous; p != nil && p.Size == u.size && present.Empty() && !u.opts.Whole && !u.digest.Known() {
		u.previous = p
	} else if u.planned = true; !u.plan.pending(u.size) {
		return nil
	}
	return errNeedsPlan
}

// makePlan finds out whether the file is unchanged, before any of it is copied or sent.
func (u *fileUpload) makePlan(ctx context.Context, cn *conn) error {
	if !u.planned {
		if same, err := u.isSame(ctx, cn, *u.previous); err != nil {
			return err
		} else if same {
			return u.offerDigest(ctx, cn)
		}
	}
	u.planned = true
	return errAgain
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
	if u.size <= smallFile { // it was checked when it was read
		return digest, nil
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
