package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/onset-metrics/onset/internal/server"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/repair"
)

func addRepair(c *cli) {
	command := c.Command("repair", "Rebuild the manifest of a data folder from its blocks, and salvage damaged ones. "+
		"It first prints what it will do, and on a terminal asks. Files that it stops using are kept in damaged/.")
	dryRun := command.Flag("dry-run", "Only print what would be done.").Bool()
	dir := command.Arg("DIR", "A data folder that no server is using.").Required().String()
	c.does(command, func(ctx context.Context) error { return c.repair(ctx, *dir, *dryRun) })
}

func (c *cli) repair(ctx context.Context, dir string, dryRun bool) error {
	plan, err := repair.Plan(ctx, disk.OS{}, dir)
	if errors.Is(err, disk.ErrLocked) {
		err = errors.New("it is in use by a running server or an import: stop that first")
	}
	if err != nil {
		return server.SettingsError{Err: fmt.Errorf("%s cannot be repaired: %w", dir, err)}
	}
	defer plan.Close()
	if len(plan.Steps) == 0 {
		fmt.Fprintln(c.stdout, "There is nothing to repair in the manifest or the blocks.")
	}
	c.printList("The repair will:", plan.Steps)
	c.printList("Note:", plan.Notes)
	if len(plan.Steps) == 0 {
		return nil
	}
	if dryRun || !c.confirm(ctx) {
		fmt.Fprintln(c.stdout, "Nothing was changed.")
		return nil
	}
	if err := plan.Apply(ctx); err != nil {
		return fmt.Errorf("the repair did not finish, and can be run again: %w", err)
	}
	fmt.Fprintln(c.stdout, "Repaired.")
	return nil
}

func (c *cli) printList(heading string, items []string) {
	if len(items) > 0 {
		fmt.Fprintf(c.stdout, "%s\n  %s\n", heading, strings.Join(items, "\n  "))
	}
}

// confirm asks only where a person can answer.
func (c *cli) confirm(ctx context.Context) bool {
	if !isTerminal(os.Stdin) || !isTerminal(c.stdout) {
		return true
	}
	fmt.Fprint(c.stdout, "Go ahead? [y/N] ")
	answers := make(chan string, 1)
	go func() {
		answer, _ := bufio.NewReader(os.Stdin).ReadString('\n') // no answer is a no
		answers <- strings.ToLower(strings.TrimSpace(answer))
	}()
	select {
	case answer := <-answers:
		return answer == "y" || answer == "yes"
	case <-ctx.Done():
		return false
	}
}
