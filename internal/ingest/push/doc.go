// Package push holds what all receivers of pushed metrics share: admission, limits, the cache of
// series references, and the account of what was refused.
//
// A request goes through it like this:
//
//	ticket, err := gate.Admit()                  // ErrOverloaded: the sender should retry
//	defer ticket.Release()
//	body, err := ticket.ReadAll(push.Body(w, r)) // ErrOverloaded, ErrTooLarge, ErrTooSlow
//	request := writer.Begin()
//	defer request.Close()
//	err = request.Append(rows)                   // once for each batch of the request
//	err = request.Sync()                         // only now may it be acknowledged
//	reply(request.Report.Refused(), request.Report.Message())
package push
