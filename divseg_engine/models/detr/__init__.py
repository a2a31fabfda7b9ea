"""DETR with a ResNet-50 (Carion et al. 2020), which detects the classes of COCO by name."""
