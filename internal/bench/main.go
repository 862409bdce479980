// Command bench times Haul beside its peers, as whole processes over loopback, and prints
// Markdown tables. Run it from the repository:
//
//	make bench
//	make bench ARGS='-rows upload,download -size 256M -runs 3'
//	make bench ARGS='-only haul -haul old/haul,bin/haul'
//
// Programs take turns. Every run has a new server, and counts only if its output matches the source.
package main

import (
	"context"
	"errors"
	"flag"
	"log"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/haul/haul/internal/units"
)

type options struct {
	rows, hauls []string
	runs        int
	// size replaces each row's own, unless it is 0.
	size        int64
	tmpfs, disk string
	onlyHaul    bool
}

func main() {
	log.SetFlags(0)
	var o options
	flag.Func("rows", "the `rows` to run, of "+rowNames()+" (default all)", appendList(&o.rows))
	flag.Func("haul", "the `binary` to measure; repeat it or use commas to compare several (default: build this tree's)", appendList(&o.hauls))
	flag.IntVar(&o.runs, "runs", 5, "runs of each program in each row")
	flag.StringVar(&o.tmpfs, "tmpfs", folderOrTemp("/dev/shm"), "a `folder` in memory")
	flag.StringVar(&o.disk, "disk", folderOrTemp("/var/tmp"), "a `folder` on a real disk")
	flag.Func("size", "use this `size`, such as 256M, in place of each row's own", func(text string) (err error) {
		if o.size, err = units.ParseSize(text); err == nil && o.size < mib {
			return errors.New("the least is 1M")
		}
		return err
	})
	flag.Func("only", "with `haul`, skip the peers", func(text string) error {
		if o.onlyHaul = text == "haul"; !o.onlyHaul {
			return errors.New("the one choice is haul; -rows selects rows")
		}
		return nil
	})
	flag.Parse()
	if flag.NArg() > 0 {
		log.Fatalf("bench: unexpected argument %q; -rows selects rows", flag.Arg(0))
	}

	// A closed standard output must be an error, not a death that leaves gigabytes behind.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := run(ctx, o, os.Stdout)
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	stop()
	if err != nil {
		log.Fatal("bench: ", err)
	}
}

func appendList(list *[]string) func(string) error {
	return func(text string) error {
		*list = append(*list, strings.Split(text, ",")...)
		return nil
	}
}

func folderOrTemp(dir string) string {
	if _, err := os.Stat(dir); err != nil {
		return os.TempDir()
	}
	return dir
}
