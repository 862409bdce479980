//go:build unix

package e2e

import (
	"testing"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/pgtest"
)

func TestS3ClusterLiveSidesMeet(t *testing.T) {
	t.Parallel()
	c := startCluster(t, pgtest.NewDatabase(t))
	from, to, data := c[0].client(t), c[1].stranger(t), content(7, 2*mib)
	from.write("f", data)
	send, offer := from.liveSend("f")
	refusal := c[1].restClient(t).as("").do("GET", "/r/"+offer.Code, nil)
	if refusal.refused(503, "unavailable"); !restJSON[control.Error](refusal).Retry {
		t.Errorf("the refusal is final: %s", refusal.body)
	}
	to.url = "http://" + startValve(t, down, wideOpen, c[1].addr, c[2].addr, c[0].addr).addr
	to.run("receive", offer.Code)
	to.assertHolds("f", data)
	send.succeeds()
}
