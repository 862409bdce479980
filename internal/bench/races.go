package main

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/haul/haul/internal/units"
)

const (
	smallCount = 10_000
	smallSize  = 4 << 10
)

// withFile runs the races that plan makes of a trial on tmpfs, and of its file's size as text.
func (b *bench) withFile(ctx context.Context, plan func(t trial, size string) []race) error {
	src, err := writeRandom(filepath.Join(b.tmpfs, "source"), b.size)
	if err != nil {
		return err
	}
	return b.race(ctx, plan(b.onTmpfs(src), units.FormatSize(b.size))...)
}

func uploadRace(ctx context.Context, work string, t trial, target float64) race {
	r := race{work: work, trial: t, haul: haul.upload, rivals: []peer{{"tusd", tusdUpload}}, target: target}
	if nginxTakesUploads(ctx) {
		r.others = []peer{{"nginx", nginxUpload}}
	}
	return r
}

func downloadRace(work string, t trial, target float64) race {
	return race{work: work, trial: t, haul: haul.download, rivals: []peer{{"nginx", nginxDownload}, {"tusd", tusdDownload}}, target: target}
}

func httpRace(work string, t trial, target float64) race {
	return race{work: work, trial: t, haul: haul.downloadWithCurl, rivals: []peer{{"nginx", nginxDownload}}, target: target}
}

func (b *bench) upload(ctx context.Context) error {
	return b.withFile(ctx, func(t trial, size string) []race {
		return []race{uploadRace(ctx, "Upload "+size+", tmpfs", t, 1.1)}
	})
}

func (b *bench) download(ctx context.Context) error {
	return b.withFile(ctx, func(t trial, size string) []race {
		return []race{downloadRace("Download "+size+", tmpfs", t, 1.4)}
	})
}

func (b *bench) http(ctx context.Context) error {
	return b.withFile(ctx, func(t trial, size string) []race {
		return []race{httpRace("Download "+size+" with curl", t, 0.95)}
	})
}

func (b *bench) tls(ctx context.Context) error {
	certificate, err := writeCertificate(b.tmpfs)
	if err != nil {
		return err
	}
	return b.withFile(ctx, func(t trial, size string) []race {
		t.certificate = certificate
		return []race{
			uploadRace(ctx, "Upload "+size+", TLS", t, 0),
			downloadRace("Download "+size+", TLS", t, 0),
			httpRace("Download "+size+" with curl, TLS", t, 0),
		}
	})
}

func (b *bench) uploadToDisk(ctx context.Context) error {
	return b.withFile(ctx, func(t trial, size string) []race {
		return []race{{
			work: "Upload " + size + ", disk", trial: b.onDisk(t.source), haul: haul.upload, target: 1.4,
			rivals: []peer{{"rsync --fsync", rsyncUpload}}, others: []peer{{"dd conv=fsync", ddCopy}},
		}}
	})
}

func (b *bench) smallFiles(ctx context.Context) error {
	count := min(b.size/smallSize, smallCount)
	src, err := writeFolder(filepath.Join(b.tmpfs, "source"), count, smallSize)
	if err != nil {
		return err
	}
	t := b.onDisk(src)
	t.spare = true
	return b.race(ctx, race{
		work: fmt.Sprintf("Upload %d files of %s, disk", count, units.FormatSize(smallSize)), trial: t,
		haul: haul.uploadFolder, rivals: []peer{{"rsync -r --fsync", rsyncUploadFolder}}, target: 1.5,
	})
}

// wan runs nginx through the same link, which shows what the proxy itself can carry.
func (b *bench) wan(ctx context.Context) error {
	return b.withFile(ctx, func(t trial, size string) []race {
		t.link = longLink()
		where := fmt.Sprintf("%s, %v round trip at %g Gbit/s", size, t.link.roundTrip, t.link.rate*8/1e9)
		up := race{work: "Upload " + where, trial: t, haul: haul.upload, target: 0.9}
		if nginxTakesUploads(ctx) {
			up.others = []peer{{"nginx", nginxUpload}}
		}
		return []race{up, {work: "Download " + where, trial: t, haul: haul.download, others: []peer{{"nginx", nginxDownload}}, target: 0.9}}
	})
}

func (b *bench) s3(ctx context.Context) error {
	return b.withFile(ctx, func(t trial, size string) []race {
		t.s3 = true
		uploaders := []peer{{"rclone", rcloneUpload}}
		return []race{
			{work: "Upload " + size + ", S3", trial: t, haul: haul.upload, rivals: uploaders, target: 0.8},
			{work: "Download " + size + ", S3", trial: t, haul: haul.download, rivals: []peer{{"rclone", rcloneDownload}}, target: 0.8},
		}
	})
}

// push measures the flow that is not the default.
func (b *bench) push(ctx context.Context) error {
	b.hauls = slices.Clone(b.hauls)
	for _, h := range b.hauls {
		h.name, h.flags = h.name+" --push", []string{"--push"}
		b.hauls = append(b.hauls, h)
	}
	return b.withFile(ctx, func(t trial, size string) []race {
		return []race{
			{work: "Upload " + size + ", pulled and pushed", trial: t, haul: haul.upload},
			{work: "Download " + size + ", pulled and pushed", trial: t, haul: haul.download},
		}
	})
}
