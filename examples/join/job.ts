import { defineJob, type State } from 'millrace'

interface Order {
  item?: string
  amount?: string
}

// Matches orders with their payments by record key, whichever comes first, and reports those unmatched after an hour.
// Where both are sure to be in one batch or one window, `orders.join(payments)` does it.
export default defineJob(({ source }) => {
  const orders = source('orders').mapToPair((record): [string | null, Order] => [
    record.key,
    { item: record.value ?? '' },
  ])
  const payments = source('payments').mapToPair((record): [string | null, Order] => [
    record.key,
    { amount: record.value ?? '' },
  ])

  orders
    .union(payments)
    .mapWithState(
      (id, half, state: State<Order>) => {
        if (state.isTimingOut()) return `order ${id} is unmatched`
        const order = { ...state.getOption(), ...half }
        if (order.item === undefined || order.amount === undefined) return state.update(order)
        state.remove()
        return `order ${id}: ${order.item}, paid ${order.amount}`
      },
      { name: 'waiting', timeout: '1h' },
    )
    .print()
})
