"""The bus on Kafka, through aiokafka."""
