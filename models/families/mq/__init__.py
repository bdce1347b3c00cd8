"""MQ-CNN and MQTransformer: a dilated causal encoder and a multi-horizon decoder, trained with forking sequences."""

from .network import MQCNN, MQTransformer

__all__ = ["MQCNN", "MQTransformer"]
