import { defineJob, formats } from 'millrace'
import { z } from 'zod'

const Order = z.object({ id: z.string(), placedAt: z.coerce.date() })
const Payment = z.object({ orderId: z.string(), amount: z.string(), paidAt: z.coerce.date() })

// An order is paid if a payment follows within an hour. That goes by their own times, so a backlog or a replay changes nothing.
export default defineJob(({ source }) => {
  const orders = source('orders', { value: formats.json(Order) })
    .flatMap((record) => (record.value ? [record.value] : []))
    .withEventTime((order) => order.placedAt, { delay: '5s' })
    .keyBy((order) => order.id)
  const payments = source('payments', { value: formats.json(Payment) })
    .flatMap((record) => (record.value ? [record.value] : []))
    .withEventTime((payment) => payment.paidAt, { delay: '5s' })
    .keyBy((payment) => payment.orderId)

  orders
    .intervalJoin(payments, { after: '1h', outer: 'left', name: 'payments' })
    .toKafka('settlements', ([id, [, payment]]) => ({ key: id, value: payment ? `paid ${payment.amount}` : 'unpaid' }))
})
