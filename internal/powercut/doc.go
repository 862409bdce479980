// Package powercut tests the order of writes and syncs, which killing a process cannot,
// because the system's cache survives that. It has only tests.
//
// They run real code on a real disk, and note what each sync made durable. For the moment
// before each operation they then build the folder that a power cut would have left, and open that.
package powercut
