package client_test

import (
	"archive/zip"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"os"

	"github.com/haul/haul/api/client"
)

// Reading one member of a remote zip fetches only the blocks that hold it and the archive's directory.
func ExampleClient_Open() {
	url, stop := serveArchive("photos.zip")
	defer stop()

	c, err := client.New(url, client.Options{Token: token})
	if err != nil {
		log.Panic(err)
	}
	defer c.Close()

	remote, err := c.Open(context.Background(), client.Ref{Name: "photos.zip"}, client.OpenOptions{})
	if err != nil {
		log.Panic(err)
	}
	defer remote.Close()

	archive, err := zip.NewReader(remote, remote.Size())
	if err != nil {
		log.Panic(err)
	}
	text, err := fs.ReadFile(archive, "notes.txt")
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(string(text))
	// Output: Taken on the way north.
}

// serveArchive runs a server that holds a zip with the given name.
func serveArchive(name string) (url string, stop func()) {
	check := func(err error) {
		if err != nil {
			log.Panic(err)
		}
	}
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	notes, err := w.Create("notes.txt")
	check(err)
	_, err = io.WriteString(notes, "Taken on the way north.")
	check(errors.Join(err, w.Close()))

	data, err := os.MkdirTemp("", "haul-example")
	check(err)
	url, stopServer, err := serve(data)
	check(err)
	c, err := client.New(url, client.Options{Token: token})
	check(err)
	defer c.Close()
	_, err = c.Put(context.Background(), &archive, name, client.PutOptions{})
	check(err)
	return url, func() { check(errors.Join(stopServer(), os.RemoveAll(data))) }
}
