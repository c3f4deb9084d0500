package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/onset-metrics/onset/internal/server"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/repair"
)

func addVerify(c *cli) {
	command := c.Command("verify", "Check every checksum of a data folder, without changing it. The exit code is 1 if it is damaged, and 2 if it could not be checked.")
	dir := command.Arg("DIR", "The data folder or snapshot.").Required().String()
	c.does(command, func(ctx context.Context) error {
		err := c.verify(ctx, *dir)
		if err != nil && !errors.Is(err, errDamaged) {
			return server.SettingsError{Err: fmt.Errorf("%s could not be checked: %w", *dir, err)}
		}
		return err
	})
}

var errDamaged = errors.New("the folder is damaged")

func (c *cli) verify(ctx context.Context, dir string) error {
	// The check cannot be stopped, but it writes nothing, so an interruption need not wait for it.
	findings, done := make(chan repair.Finding), make(chan error, 1)
	go func() { done <- repair.Verify(disk.OS{}, dir, func(f repair.Finding) { findings <- f }) }()
	for files, damaged := 0, 0; ; files++ {
		select {
		case f := <-findings:
			if f.Damage == "" {
				fmt.Fprintf(c.stdout, "ok       %s (%s)\n", f.File, f.Content)
			} else {
				damaged++
				fmt.Fprintf(c.stdout, "DAMAGED  %s (%s): %s\n", f.File, f.Content, f.Damage)
			}
		case err := <-done:
			if err == nil && damaged > 0 {
				return fmt.Errorf("%w: %d of %d files", errDamaged, damaged, files)
			}
			return err
		case <-ctx.Done():
			return errors.New("interrupted")
		}
	}
}
