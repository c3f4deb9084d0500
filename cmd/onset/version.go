package main

import (
	"context"
	"fmt"

	"github.com/onset-metrics/onset/internal/server"
)

func addVersion(c *cli) {
	c.does(c.Command("version", "Show the version, as --version does."), func(context.Context) error {
		_, err := fmt.Fprintln(c.stdout, server.Build())
		return err
	})
}
