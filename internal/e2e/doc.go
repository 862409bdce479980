// Package e2e tests the haul binary from outside, as its users and other CAMP clients meet it.
//
// The files named harness_*_test.go hold what the tests share: servers that can be
// killed and restarted, the command line, a proxy that counts and breaks traffic,
// and a CAMP peer that shares no code with the product.
//
// Every test runs twice, with the server's storage on disk and then on S3. Those
// named TestS3* run only on S3. To choose one backend:
//
//	go test ./internal/e2e -backend s3
//
// With -backend postgres, they run on S3 with the catalog in PostgreSQL; make soak does that.
// The tests named TestS3Cluster* start three servers that share a database and a bucket.
//
// With -race, the binary has the detector on disk and in the TestS3* tests.
// The flag -race-all gives it to the others on S3 too.
//
// Tests that move gigabytes are named TestSoak* and need the build tag soak:
//
//	go test -tags soak -run Soak -timeout 60m ./internal/e2e
package e2e
