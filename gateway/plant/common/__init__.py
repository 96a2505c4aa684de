"""What the plant's areas share: ids, indexes, intervals, expiry queues, ERP keys and localized text."""
