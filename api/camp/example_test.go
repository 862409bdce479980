package camp_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/ranges"
)

// A server that prints the transactions that it is pushed, and a client that pushes one.
func ExampleUpgrader() {
	var upgrader camp.Upgrader
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if camp.BearerToken(r) != "secret" {
			http.Error(w, "wrong token", http.StatusUnauthorized)
			return
		}
		session, err := upgrader.Upgrade(w, r)
		if err != nil {
			return // the request has its answer
		}
		_ = session.Run(camp.Handler{Transaction: func(in *camp.Incoming) {
			go func() {
				defer in.Close() // acknowledges TX_FINISH
				for {
					chunk, err := in.Next(context.Background())
					if err != nil {
						fmt.Println(in.Name(), "ended with", err)
						return
					}
					fmt.Printf("%s has %q at %d\n", in.Name(), chunk.Data, chunk.Offset)
					chunk.Release()
				}
			}()
		}})
	}))
	defer server.Close()

	ctx := context.Background()
	session, err := camp.Dial(ctx, server.URL, camp.DialOptions{Token: "secret"})
	if err != nil {
		log.Panic(err)
	}
	defer session.Close()
	go func() { _ = session.Run(camp.Handler{}) }()

	out, err := session.Offer("note.txt", camp.UnknownSize, camp.Push)
	if err != nil {
		log.Panic(err)
	}
	if err := out.Stream(ctx, strings.NewReader("hello"), 0); err != nil {
		log.Panic(err)
	}
	if err := out.Wait(ctx); err != nil {
		log.Panic(err)
	}
	// Output:
	// note.txt has "hello" at 0
	// note.txt ended with EOF
}

// A client that pulls a part of what a server offers.
func ExampleDial() {
	server := httptest.NewServer(http.HandlerFunc(offerAlphabet))
	defer server.Close()

	ctx := context.Background()
	session, err := camp.Dial(ctx, server.URL, camp.DialOptions{})
	if err != nil {
		log.Panic(err)
	}
	defer session.Close()
	offers := make(chan *camp.Incoming, 1)
	go func() { _ = session.Run(camp.Handler{Transaction: func(in *camp.Incoming) { offers <- in }}) }()

	in := <-offers
	defer in.Close()
	fmt.Println(in.Name(), "has", in.Size(), "bytes")
	if err := in.Receive(ctx, printer{}, camp.ReceiveOptions{Want: camp.InOrder(ranges.Span(23, 26))}); err != nil {
		log.Panic(err)
	}
	// Output:
	// alphabet has 26 bytes
	// "xyz" at 23
}

func offerAlphabet(w http.ResponseWriter, r *http.Request) {
	session, err := new(camp.Upgrader).Upgrade(w, r)
	if err != nil {
		return
	}
	var alphabet io.ReaderAt = strings.NewReader("abcdefghijklmnopqrstuvwxyz")
	if out, err := session.Offer("alphabet", 26, camp.Pull); err == nil {
		go func() {
			if err := out.Send(session.Context(), alphabet, ranges.Set{}); err != nil {
				out.Cancel(err)
			}
		}()
	}
	_ = session.Run(camp.Handler{})
}

type printer struct{}

func (printer) WriteAt(p []byte, offset int64) (int, error) {
	fmt.Printf("%q at %d\n", p, offset)
	return len(p), nil
}
