// Each example runs live, is killed, goes on with a backlog, and is then replayed from the start by a new job.
import { expect, it } from 'vitest'
import { unique } from '../../dev/kafka/client.ts'
import { copyOfExample } from '../support/examples.ts'
import { Command } from '../support/job.ts'
import { client } from '../support/kafka/shared.ts'
import { consume } from '../support/servers/shared.ts'

const at = (time, day = '01') => `2025-01-${day}T${time}:00.000Z`
const json = (value) => JSON.stringify(value)

async function expectLiveAndReplayed(name, output, { before, during, expected }) {
  const [suffix, replay] = [unique(''), unique('')]
  for (const topic of [...Object.keys(before), output]) await client.createTopic({ topic: topic + suffix })
  await client.createTopic({ topic: output + replay })
  const sendAll = async (records) => {
    for (const [topic, own] of Object.entries(records)) await client.send(topic + suffix, own)
  }
  const expectIn = (topic) => {
    const written = async () => (await consume(topic)).map(({ key, payload }) => `${key} ${payload}`).sort()
    return expect.poll(written, { timeout: 60_000 }).toEqual(expected)
  }
  const cwd = copyOfExample(name, suffix)
  await sendAll(before)
  const first = new Command(['run', 'job.yaml'], { cwd })
  await first.reports({ records: Object.values(before).flat().length })
  first.signalAll('SIGKILL')
  await first.exited
  await sendAll(during)
  const second = new Command(['run', 'job.yaml', '--executors', '2'], { cwd })
  await expectIn(output + suffix)
  await second.stop()
  await expectIn(output + suffix)

  new Command(['run', 'job.yaml'], { cwd: copyOfExample(name, suffix, replay) })
  await expectIn(output + replay)
}

it('payments finds a punctual payment behind a backlog, and refuses one that is three days late', () => {
  const order = (id, ...time) => json({ id, placedAt: at(...time) })
  const payment = (orderId, ...time) => json({ orderId, amount: '4.50', paidAt: at(...time) })
  // The first batch after a start takes 10,000 records.
  const backlog = Array(11_000).fill(payment('other', '10:10'))
  return expectLiveAndReplayed('payments', 'settlements', {
    before: { orders: [order('punctual', '10:00'), order('tardy', '10:01')], payments: [payment('other', '10:02')] },
    during: {
      orders: [order('last', '11:00', '04')],
      payments: [...backlog, payment('punctual', '11:00'), payment('tardy', '10:01', '04')],
    },
    expected: ['punctual paid 4.50', 'tardy unpaid'],
  })
})

it('enrich gives each order its customer as of its time', () => {
  const timestamp = (time) => String(Date.parse(at(time)))
  const customer = (key, name, time) => ({ key, value: name && json({ name }), timestamp: timestamp(time) })
  const order = (id, customerId, time) => ({ value: json({ id, customerId }), timestamp: timestamp(time) })
  return expectLiveAndReplayed('enrich', 'named-orders', {
    before: {
      customers: [customer('c1', 'North Mill', '09:00')],
      orders: [order('1', 'c1', '10:00'), order('2', 'c2', '10:01')],
    },
    during: {
      customers: [customer('c1', 'South Mill', '11:00'), customer('c1', null, '12:00')],
      orders: [order('3', 'c1', '10:59'), order('4', 'c1', '11:00'), order('5', 'c1', '12:00')],
    },
    expected: ['1 North Mill', '2 unknown', '3 North Mill', '4 South Mill', '5 unknown'],
  })
})

it('logins alerts on three recent failures, also if one of them arrives after the success', () => {
  const login = (user, ok) => (time) => json({ user, ok, at: `2025-01-01T${time}Z` })
  return expectLiveAndReplayed('logins', 'alerts', {
    before: {
      logins: [
        ...['09:55:00', '09:59:00', '09:59:10'].map(login('slow', false)),
        ...['09:59:20', '09:59:30'].map(login('fast', false)),
      ],
    },
    during: {
      logins: [
        login('slow', true)('10:00:00'),
        login('fast', true)('10:00:00'),
        login('fast', false)('09:59:45'),
        login('other', true)('10:05:00'),
      ],
    },
    expected: [`fast ${at('10:00')}`],
  })
})

it('top-visitors de-duplicates, finds visits, and ranks those of each hour', () => {
  const click = (id, user, time) => json({ id, user, at: at(time) })
  const others = Array.from({ length: 11 }, (_, index) => click(`o${index}`, `u${index + 10}`, '10:20'))
  const singles = Array.from({ length: 8 }, (_, index) => `u${index + 10}: 1`)
  return expectLiveAndReplayed('top-visitors', 'top-visitors', {
    before: {
      clicks: [
        click('1', 'u1', '10:00'),
        click('2', 'u2', '10:01'),
        click('3', 'u1', '10:02'),
        click('4', 'u2', '10:03'),
      ],
    },
    during: {
      clicks: [
        click('3', 'u1', '10:02'),
        click('5', 'u2', '10:19'),
        ...others,
        click('6', 'u1', '11:10'),
        click('7', 'u3', '13:00'),
      ],
    },
    expected: [`${at('10:00')} u2: 3, u1: 2, ${singles.join(', ')}`, `${at('11:00')} u1: 1`],
  })
})
