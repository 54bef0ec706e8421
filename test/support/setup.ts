import fc from 'fast-check'

process.env.KAFKAJS_NO_PARTITIONER_WARNING = '1'

// A fixed seed keeps runs repeatable; SEED=n explores others.
fc.configureGlobal({ seed: Number(process.env.SEED ?? 1) })
