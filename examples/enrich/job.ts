import { defineJob, formats } from 'millrace'
import { z } from 'zod'

const Customer = z.object({ name: z.string() })
const Order = z.object({ id: z.string(), customerId: z.string() })

// Each order gets its customer as they were when it was written. A customer's record with no value deletes them.
export default defineJob(({ source }) => {
  const customers = source('customers', { value: formats.json(Customer) })
    .withEventTime((record) => record.timestamp)
    .mapToPair((record) => [record.key, record.value])
    .toTable({ name: 'customers' })

  source('orders', { value: formats.json(Order) })
    .withEventTime((record) => record.timestamp, { delay: '1s', idleAfter: '5s', advanceWhenIdle: true })
    .flatMap((record) => (record.value ? [record.value] : []))
    .keyBy((order) => order.customerId)
    .joinTable(customers, { outer: 'left' })
    .toKafka('named-orders', ([, [order, customer]]) => ({ key: order.id, value: customer?.name ?? 'unknown' }))
})
