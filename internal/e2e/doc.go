// Package e2e tests the haul binary from outside, as its users and other CAMP clients meet it.
//
// The files named harness_*_test.go hold what the tests share: servers that can be
// killed and restarted, the command line, a proxy that counts and breaks traffic,
// and a CAMP peer that shares no code with the product.
//
// Tests that move gigabytes are named TestSoak* and need the build tag soak:
//
//	go test -tags soak -run Soak -timeout 60m ./internal/e2e
package e2e
